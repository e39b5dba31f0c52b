import pytest

from mpcsim import sim


def profile(tmp_path, text):
    (tmp_path / "feed.csv").write_text(text)
    events = [{"at": 0, "disturbance": {"feed": {"file": tmp_path / "feed.csv"}}}]
    return sim.load("wood-berry", overrides={"events": events}).spec.events[0].disturbance["feed"]


@pytest.mark.parametrize(
    "text",
    [
        "0,2.5\n4,2.75\n",
        "feed,minute\n2.5,0\n2.75,4\n",
        "FI101,Time (s)\n2.5,0\n2.75,240\n",
        "FI101,logged\n2.5,2024-03-14 10:00:00\n2.75,2024-03-14 10:04:00\n",
        "remark,feed,t\nlow,2.5,0\nhigh,2.75,4\n",
    ],
)
def test_a_profiles_times_are_found_in_any_column(tmp_path, text):
    found = profile(tmp_path, text)
    assert (found.times, found.values) == ([0, 4], [2.5, 2.75])


def test_serial_dates_are_not_taken_for_a_profile_that_starts_late(tmp_path):
    with pytest.raises(sim.ScenarioError, match="serial dates"):
        profile(tmp_path, "time,feed\n45365.5,2.5\n45365.51,2.75\n")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("format: 1\nname:\u00a0x\nseed: 0\n", "Line 2 has a no-break"),
        ("time:\n\u00a0\u00a0sample: 1\n", ":2: this line is indented with no-break"),
        ("```yaml\nformat: 1\n```\n", "Remove the ```"),
    ],
)
def test_what_comes_along_from_a_web_page_is_named(tmp_path, text, said):
    (tmp_path / "copied.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(sim.ScenarioError, match=said):
        sim.load(tmp_path / "copied.yaml")
