"""A limit that the model does not state is never shown as one that holds."""

import pytest

from chargebed.dashboard.history import StrategyHistory
from chargebed.dashboard.live_figures import figures
from chargebed.dashboard.site import describe_site
from chargebed.inputs.prepare import prepare
from chargebed.report.charts.line_styles import LineStyle
from chargebed.scenario.loading import load_scenario
from tests.opendss_models import write

MODEL = """
New Circuit.c basekv=11
New Transformer.t buses=[sourcebus lv] conns=[delta wye] kvs=[11 0.4] {}
New Load.h bus1=lv.1 phases=1 kv=0.23 kw=1
"""


@pytest.mark.parametrize(("rating", "drawn"), [("", []), ("kvas=[50 50]", ["t"])])
def test_only_a_rated_transformer_has_a_loading_and_sets_the_available_power(tmp_path, rating, drawn):
    inputs = prepare(load_scenario(None, {"network.file": write(tmp_path, MODEL.format(rating))}))
    charts = figures(inputs, {"s": StrategyHistory(inputs)}, "s", {"s": LineStyle("#000000")})
    assert [trace["name"] for trace in charts["loading"]["data"]] == [*drawn, "rating"]
    assert any(trace["name"] == "available" for trace in charts["load"]["data"]) == bool(drawn)
    assert describe_site(inputs)["available_is_known"] == bool(drawn)
