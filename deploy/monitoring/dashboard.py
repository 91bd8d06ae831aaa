"""The dashboard: its variables, its marks for quarantines, and its rows."""

import itertools

import questions
from costs import costs
from grafana_foundation_sdk.builders import dashboard as builders
from grafana_foundation_sdk.models import dashboard as models
from panels import SOURCE
from promql import of_job, total

from sc3.master._telemetry.metrics import DELAY_BUCKETS_S

_DEFAULT_TARGET_S = 1.0


def dashboard() -> models.Dashboard:
    board = (
        builders.Dashboard("SC3")
        .uid("sc3")
        .description("Verified matrix products: delay, liars, stragglers and verifiers.")
        .tags(["sc3"])
        .time("now-1h", "now")
        .refresh("30s")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .with_variable(
            builders.DatasourceVariable("datasource").label("Data source").type("prometheus")
        )
        .with_variable(_label_variable("namespace", 'up{job="sc3-master"}'))
        .with_variable(
            _label_variable("worker", of_job("sc3_master_worker_state", "master"))
            .multi(True)
            .include_all(True)
            .all_value(".*")
            .current(models.VariableOption(True, "All", "$__all"))
        )
        .with_variable(_target_variable())
        .annotation(_quarantines())
    )
    rows = {
        "Are answers arriving on time?": questions.on_time(),
        "Who is lying?": questions.lying(),
        "Who is slow?": questions.slow(),
        "Do I need more verifiers?": questions.verifiers(),
    }
    ids = itertools.count(1)
    for title, panels in rows.items():
        board.with_row(builders.Row(title).id(next(ids)))
        for panel in panels:
            board.with_panel(panel.id(next(ids)))
    folded = builders.Row("Costs and resources").id(next(ids))
    for panel in costs():
        folded.with_panel(panel.id(next(ids)))
    return board.with_row(folded).build()


def _label_variable(label: str, selector: str) -> builders.QueryVariable:
    return (
        builders.QueryVariable(label)
        .label(label.capitalize())
        .datasource(SOURCE)
        .query(f"label_values({selector}, {label})")
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
    )


def _target_variable() -> builders.CustomVariable:
    """Only a bucket's edge gives an exact count, and `le` matches it as text."""
    options = [
        models.VariableOption(edge == _DEFAULT_TARGET_S, str(edge), str(edge))
        for edge in DELAY_BUCKETS_S
    ]
    return (
        builders.CustomVariable("target")
        .label("Target delay (s)")
        .values(",".join(map(str, DELAY_BUCKETS_S)))
        .options(options)
        .current(next(option for option in options if option.selected))
        .allow_custom_value(False)
    )


def _quarantines() -> builders.AnnotationQuery:
    """The window is fixed: Grafana has miscalculated $__rate_interval in annotations."""
    return (
        builders.AnnotationQuery()
        .name("Quarantines")
        .datasource(SOURCE)
        .enable(True)
        .icon_color("red")
        .expr(total(f"increase({questions.QUARANTINES}[2m])", "worker") + " > 0")
        .step("1m")
        .title_format("Quarantine")
        .text_format("{{worker}}")
    )
