"""A circuit's plans for its Jacobian and Hessian, each made once, and only if it is affordable."""

import contextlib
import math

from alm._kernels.chain_rule import OverLimit, Plan, hessian_bound, plan_hessian, plan_jacobian
from alm._kernels.circuit import Circuit

# Work is counted in products. Each takes 12 bytes to keep, and about twice that to plan.
QUICK_PER_EDGE = 24  # a sparse model needs under ten for each edge of its circuit
CHEAP_BEYOND = 2e7  # half a second, on top of that


class Plans:
    """Shared between solvers. Two threads may each make the same plan, which does no harm."""

    def __init__(self, circuit: Circuit, cheap_beyond: float = CHEAP_BEYOND) -> None:
        self.circuit = circuit
        self.quick = float(QUICK_PER_EDGE * (circuit.child.size + circuit.n))
        self.cheap = self.quick + cheap_beyond
        self._jacobian: Plan | None = None
        self._hessian: Plan | None = None
        self._jacobian_exceeds = self._hessian_exceeds = -1.0

    def jacobian_within(self, limit: float) -> Plan | None:
        if self._jacobian is None and limit > self._jacobian_exceeds:
            with contextlib.suppress(OverLimit):
                self._jacobian = plan_jacobian(self.circuit, limit)
            self._jacobian_exceeds = limit
        return _within(self._jacobian, limit)

    def hessian_within(self, limit: float) -> Plan | None:
        """Neither way is always the cheaper, so both are tried at each of some rising limits."""
        for allowed in (self.quick, self.cheap, math.inf):
            if self._hessian is None and self._hessian_exceeds < allowed <= limit:
                self._hessian = self._either_way(allowed)
                self._hessian_exceeds = allowed
        return _within(self._hessian, limit)

    def jacobian(self) -> Plan:
        plan = self.jacobian_within(math.inf)
        assert plan is not None
        return plan

    def hessian(self) -> Plan:
        plan = self.hessian_within(math.inf)
        assert plan is not None
        return plan

    def hessian_cost(self) -> float:
        if (plan := self.hessian_within(self.cheap)) is not None:
            return plan.work / self.cheap
        return 1 + hessian_bound(self.circuit) / self.cheap

    def _either_way(self, limit: float) -> Plan | None:
        with contextlib.suppress(OverLimit):  # past its bound, the direct way is the better one
            allowed = limit if limit == self.quick else self.quick + hessian_bound(self.circuit)
            return plan_hessian(self.circuit, min(limit, allowed), False)
        with contextlib.suppress(OverLimit):
            return plan_hessian(self.circuit, limit, True)
        return None


def _within(plan: Plan | None, limit: float) -> Plan | None:
    return plan if plan is not None and plan.work <= limit else None
