"""Disconnect a joined worker and bar its key for good, or withdraw its unused token.

The name can then be invited again.

example:
  sc3 revoke pi1 --master edge:7700 --credentials data/client
"""

import argparse

from sc3._cli import client_options, display, membership
from sc3.v1 import join_pb2 as pb


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", type=membership.name, help="the worker's name")
    client_options.add_master(parser)


def run(args: argparse.Namespace) -> None:
    request = pb.RevokeRequest(name=args.name)
    membership.call(args, lambda stub: stub.Revoke(request, membership.TIMEOUT_S))
    if args.json:
        display.show_json({"revoked": args.name})
    else:
        display.say(f"Revoked {args.name}.")
