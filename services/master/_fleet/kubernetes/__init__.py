"""Finds workers and verifiers in a Service's EndpointSlices.

The `kubernetes` package is large, so the master imports this one only for a `k8s:` address.
"""

from sc3.master._fleet.kubernetes.source import KubernetesSource

__all__ = ["KubernetesSource"]
