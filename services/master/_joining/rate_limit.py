"""How often the join port takes a new connection. Each costs the master a TLS handshake."""

import ipaddress
from collections import OrderedDict
from dataclasses import dataclass

ADDRESS_BURST, ADDRESS_PER_SECOND = 64, 8.0
TOTAL_BURST, TOTAL_PER_SECOND = 256, 64.0

_MOST_ADDRESSES = 4096


@dataclass(slots=True)
class _TokenBucket:
    burst: int
    per_second: float
    used: float = 0.0
    updated: float = 0.0

    def take(self, now: float) -> bool:
        self.used = max(0.0, self.used - (now - self.updated) * self.per_second)
        self.updated = now
        if self.used + 1 > self.burst:
            return False
        self.used += 1
        return True


class RateLimit:
    def __init__(self) -> None:
        self._total = _TokenBucket(TOTAL_BURST, TOTAL_PER_SECOND)
        self._by_source: OrderedDict[bytes, _TokenBucket] = OrderedDict()  # least recent first

    def allows(self, host: str, now: float) -> bool:
        """An address that is past its own limit takes nothing from the others."""
        source = _source(host)
        bucket = self._by_source.pop(source, _TokenBucket(ADDRESS_BURST, ADDRESS_PER_SECOND))
        self._by_source[source] = bucket
        if len(self._by_source) > _MOST_ADDRESSES:
            self._by_source.popitem(last=False)
        return bucket.take(now) and self._total.take(now)


def _source(host: str) -> bytes:
    """An IPv4 address, or an IPv6 address's /64, since one machine can have all of that."""
    ip = ipaddress.ip_address(host)
    return (getattr(ip, "ipv4_mapped", None) or ip).packed[:8]
