from prometheus_client.parser import text_string_to_metric_families

from sorfd.inputs.surprises import Surprise
from sorfd.runtime.metrics import MOST_COLUMN_LABELS, Metrics


def test_the_labels_of_unseen_values_are_bounded_and_no_count_is_lost():
    metrics = Metrics()
    for number in range(MOST_COLUMN_LABELS + 50):
        metrics.count_surprise("m", Surprise(f"{number}{'x' * 500}", "unseen", rows=2))
    families = text_string_to_metric_families(metrics.exposition({}, {}).decode())
    (samples,) = (family.samples for family in families if family.name == "sorfd_unseen_values")
    counts = {sample.labels["column"]: sample.value for sample in samples}
    assert counts.pop("(other)") == 100
    assert list(counts.values()) == [2] * MOST_COLUMN_LABELS
    assert max(map(len, counts)) < 140


def test_the_labels_of_versions_are_bounded_and_no_count_is_lost():
    metrics = Metrics()
    for number in range(1000):
        metrics.models.of("often", number).rows.inc()
    for number in range(1000):
        metrics.models.of(f"model-{number}", 1).rows.inc()
    families = text_string_to_metric_families(metrics.exposition({}, {}).decode())
    (family,) = (each for each in families if each.name == "sorfd_model_rows")
    rows = {(each.labels["model"], each.labels["version"]): each.value for each in family.samples}
    assert len(rows) == 401
    assert sum(rows.values()) == 2000
    assert rows["often", "(other)"] == 800
