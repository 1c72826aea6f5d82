import numpy as np
import pytest

from rsenv import SimulatorError, UsageError, select
from rsenv.workbench.study.simopt import from_simopt

pytest.importorskip("simopt")


def test_the_newsvendor_orders_the_critical_fractile():
    # The model's defaults: cost 5, price 9, salvage 1, and Burr demand with c = 2 and k = 20.
    optimum = (2 ** (1 / 20) - 1) ** 0.5
    systems = [{"order_quantity": optimum * share} for share in (0.4, 0.7, 1.0, 1.3)]
    result = select(from_simopt("cntnews", "profit"), systems, tolerance=0.02, crn=True, seed=0)
    assert result.best is systems[2]


def test_shared_factors_reach_the_model_and_systems_override_them():
    from simopt.models.mm1queue import MM1Queue

    simulate, rng = (
        from_simopt(MM1Queue({"lambda": 1.0, "mu": 9.0}), "avg_sojourn_time"),
        np.random.default_rng(0),
    )
    assert np.mean([simulate({"mu": 3.0}, rng) for _ in range(150)]) == pytest.approx(1 / (3 - 1), rel=0.06)
    assert simulate({}, np.random.default_rng(1)) == simulate({}, np.random.default_rng(1))


def test_misspelt_names_are_refused():
    with pytest.raises(UsageError, match="Did you mean 'mm1'"):
        from_simopt("MM2", "avg_sojourn_time")
    with pytest.raises(UsageError, match="Did you mean 'lambda'"):
        from_simopt("MM1", "avg_sojourn_time", lamda=1)
    with pytest.raises(SimulatorError, match="Did you mean 'mu'"):
        select(from_simopt("MM1", "avg_sojourn_time"), [{"muu": 3}, {"muu": 4}], tolerance=1)
    with pytest.raises(SimulatorError, match="Did you mean 'profit'"):
        select(from_simopt("CNTNEWS", "profits"), [{}, {}], tolerance=1)


def test_an_instance_keeps_the_input_model_that_was_set_on_it():
    from simopt.models.cntnv import CntNV

    class Plenty:
        def set_rng(self, rng): ...
        def unset_rng(self): ...
        def random(self, *factors):
            return 100.0

    model = CntNV({"order_quantity": 2.0})
    model.demand_model = Plenty()
    assert from_simopt(model, "profit")({}, np.random.default_rng(0)) == pytest.approx(2 * (9 - 5))
