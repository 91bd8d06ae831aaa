"""Policies and kinds of check, to and from their forms on the wire."""

from sc3._core.integrity import CheckKind
from sc3._core.policy import Policy
from sc3._errors import InputError
from sc3.v1 import common_pb2 as pb

POLICY_CODES: dict[Policy, pb.Policy.ValueType] = {
    Policy.SALVAGE: pb.POLICY_SALVAGE,
    Policy.SC3: pb.POLICY_SC3,
    Policy.HW_ONLY: pb.POLICY_HW_ONLY,
}
"""`c3p` has no code, so no service can be asked to skip the checks."""

_POLICIES = {code: policy for policy, code in POLICY_CODES.items()}
_POLICIES[pb.POLICY_UNSPECIFIED] = Policy.SALVAGE

CHECK_KIND_CODES = {
    CheckKind.LW: pb.CHECK_KIND_LW,
    CheckKind.MULTI_ROUND_LW: pb.CHECK_KIND_MULTI_ROUND_LW,
    CheckKind.HW: pb.CHECK_KIND_HW,
}
CHECK_KIND_NAMES: dict[pb.CheckKind.ValueType, str] = {
    code: kind.value for kind, code in CHECK_KIND_CODES.items()
}


def policy_from(code: pb.Policy.ValueType) -> Policy:
    if code not in _POLICIES:
        raise InputError(f"the policy code {code} is unknown; use {', '.join(POLICY_CODES)}")
    return _POLICIES[code]
