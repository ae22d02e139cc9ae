import pytest
import zstandard

from sketchd.monitors.timeline import compression
from sketchd.monitors.timeline.compression import compress, expand, expand_ahead
from sketchd.settings import DAY, HOUR
from tests.support.offline import NOW, Run
from tests.support.past import ask


def test_bytes_expand_to_themselves_whatever_was_hinted():
    originals = [bytes([number]) * 200_000 for number in range(5)]
    packed = [*map(compress, originals)]
    for hints in ([], [0], [1, 1], [4, 3, 2, 1, 0]):
        for number in hints:
            expand_ahead(packed[number])
        assert [*map(expand, packed)] == originals


@pytest.mark.parametrize("kept", [3, -3])
def test_damage_is_reported_when_the_bytes_are_wanted(kept):
    damaged = compress(bytes(range(256)) * 1000)[:kept]
    expand_ahead(damaged)
    with pytest.raises(zstandard.ZstdError):
        expand(damaged)


def test_steps_are_exact_when_every_pane_is_expanded_ahead(monkeypatch):
    monkeypatch.setattr(compression, "_WORTH_A_THREAD", range(2**30))
    run = Run("monitors: {m: {type: distinct, field: user, history: 100d}}")
    midnight = NOW - NOW % DAY
    days = [(midnight - ago * DAY, ago) for ago in range(60, 0, -1)]
    run.feed({"ts": day + user % 24 * HOUR, "user": user} for day, n in days for user in range(n))
    answer = ask(run.wait(0).restart(), "m", start=str(days[0][0]), end=str(midnight), step="1d")
    assert [step["series"][0]["value"] for step in answer["steps"]] == [n for _, n in days]
    assert answer["series"][0]["value"] == 60
