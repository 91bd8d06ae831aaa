"""Print a token with which one worker can join a master under this name.

The token works once. Until then it is a secret: whoever uses it first becomes that worker.

example:
  sc3 invite pi1 --master edge:7700 --credentials data/client
"""

import argparse
import re
from datetime import datetime, timedelta

from sc3._cli import client_options, display, membership
from sc3._rpc import addresses
from sc3.v1 import join_pb2 as pb

_DURATION = re.compile(r"(\d{1,9}(?:\.\d+)?)([smhd]?)", re.ASCII)
_UNIT_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", type=membership.name, help="the worker's name")
    parser.add_argument(
        "--ttl",
        type=_duration,
        metavar="TIME",
        help="how long the token lasts, such as 90s, 10m or 7d (default: 1h)",
    )
    client_options.add_master(parser)


def run(args: argparse.Namespace) -> None:
    request = pb.InviteRequest(name=args.name, ttl_seconds=args.ttl)
    if isinstance(master := addresses.parse_peer(client_options.address(args)), addresses.Tcp):
        request.master_host = master.host
    invitation = membership.call(args, lambda stub: stub.Invite(request, membership.TIMEOUT_S))
    expiry = datetime.now().astimezone() + timedelta(seconds=invitation.ttl_seconds)
    if args.json:
        display.show_json(
            {
                "name": args.name,
                "token": invitation.token,
                "addresses": list(invitation.addresses),
                "expires": expiry.isoformat(timespec="seconds"),
            }
        )
        return
    print(invitation.token, flush=True)
    display.say(
        f"The token works once, until {expiry:%Y-%m-%d %H:%M %Z}. On {args.name}, run:",
        "  sc3 worker --join TOKEN --credentials sc3-worker",
        f"It will dial {' or '.join(invitation.addresses)}.",
    )


def _duration(text: str) -> float:
    match = _DURATION.fullmatch(text.strip())
    if not match or not float(match[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 90s, 10m, 1h or 7d")
    return float(match[1]) * _UNIT_SECONDS[match[2]]
