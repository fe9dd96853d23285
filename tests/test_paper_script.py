from pathlib import Path

import pytest
import toys


@pytest.fixture
def trials(monkeypatch):
    monkeypatch.syspath_prepend(toys.ROOT / "scripts" / "paper")
    from trials import Trials

    return Trials(Path("trials"), n_workers=0, quick=False)


def test_a_stopped_run_redoes_only_what_it_had_not_written(trials):
    calls = []

    def power(base, pair):
        calls.append(base)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return {"value": base ** pair[1]}

    axes = {"base": range(4), "pair": [("square", 2)]}
    with pytest.raises(KeyboardInterrupt):
        trials.run(power, **axes)
    path = Path("trials/power.jsonl")
    path.write_text(path.read_text()[:-5])  # as if it was killed while it wrote the second
    table = trials.run(power, **axes)
    assert table.value.tolist() == [0, 1, 4, 9]
    assert trials.run(power, **axes).equals(table)
    assert calls == [0, 1, 2, 1, 2, 3]
