"""Evaluate a circuit into a solver's buffers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alm._kernels.chain_rule import Plan
from alm._kernels.sparse import Csr
from alm._kernels.sweeps import Sweeps
from alm._kernels.vectors import assign, multiply
from alm._typing import Vector
from alm.modeling.tape.plans import Plans
from alm.oracle import Oracle


class TapeOracle(Oracle):
    has_hessian_product = True

    def __init__(self, plans: Plans, calls: dict[int, Callable[[list[float], int], Any]]) -> None:
        circuit = plans.circuit
        super().__init__(circuit.n, circuit.m, circuit.one - circuit.n)
        self.plans, self.sweeps = plans, Sweeps(circuit, calls)
        self.has_exact_hessian = not calls
        self._affine = circuit.degree.array()[circuit.first_output : -1] < 2
        self.curved = not self._affine.all()
        self._jacobian_plan: Plan | None = None
        self._hessian_plan: Plan | None = None
        self._has_nodes = self._is_weighed = False  # the latter at `_y`, for products
        self._y, self._rows = np.zeros(self.m), np.zeros(self.m)

    def affine_rows(self) -> NDArray[np.bool_]:
        return self._affine.copy()

    def jacobian_is_cheap(self) -> bool:
        return self.plans.jacobian_within(self.plans.cheap) is not None

    def hessian_cost(self) -> float:
        return self.plans.hessian_cost()

    def prepare(self, *needs: str) -> None:
        if "derivatives" in needs:
            self._planned_jacobian()
        if "hessian" in needs:
            self._planned_hessian()
        if "hessian_product" in needs and self._stores_products():
            self.prepare("derivatives", "hessian")

    def begin(self, p: Vector) -> None:
        super().begin(p)
        self.sweeps.set_parameters(self.p)
        self._has_nodes = self._is_weighed = False

    def move_to(self, x: Vector) -> None:
        if assign(self.x, x):
            self._has_values = self._has_derivatives = self._has_nodes = self._is_weighed = False

    def _planned_jacobian(self) -> Plan:
        if self._jacobian_plan is None:
            self._jacobian_plan = self.plans.jacobian()
            self.jacobian = self._matrix(self._jacobian_plan)
        return self._jacobian_plan

    def _planned_hessian(self) -> Plan:
        if self._hessian_plan is None:
            self._hessian_plan = self.plans.hessian()
            self.hessian = self._matrix(self._hessian_plan)
        return self._hessian_plan

    def _matrix(self, plan: Plan) -> Csr:
        return Csr(self.n, plan.matrix.indptr.array(), plan.matrix.indices.array())

    def _stores_products(self) -> bool:
        """Whether both matrices are so sparse that a product with them beats two sweeps."""
        plans = self.plans
        return bool(plans.jacobian_within(plans.quick) and plans.hessian_within(plans.quick))

    def _values(self) -> float:
        """Derivatives need the nodes' values too, and either may be asked for first."""
        if not self._has_nodes:
            self.f = self.sweeps.values(self.x, self.g)
            self._has_nodes = True
        return self.f

    def _derivatives(self) -> None:
        self._values()
        plan = self._planned_jacobian()
        self.sweeps.derivatives(plan, self.gradient, self.jacobian.data)

    def _lagrangian_gradient(self, y: Vector, out: Vector) -> None:
        self._values()
        self.sweeps.lagrangian_gradient(y, out)

    def _hessian(self, y: Vector) -> None:
        self._values()
        plan = self._planned_hessian()
        self.sweeps.weigh(y)
        self.sweeps.hessian(plan, self.hessian.data)
        self._is_weighed = False  # the caller may change the values

    def _hessian_product(self, y: Vector, weights: Vector, v: Vector, out: Vector) -> None:
        is_new = assign(self._y, y) or not self._is_weighed
        if self._stores_products():
            if is_new:
                self._hessian(y)
            if self.m:
                self.derivatives()
            self.stored_product(weights, v, out)
        else:
            if is_new:
                self._values()
                self.sweeps.weigh(y)
            self.sweeps.tangent(v, self._rows)
            multiply(self._rows, self._rows, weights)
            self.sweeps.second_adjoint(self._rows, out)
        self._is_weighed = True
