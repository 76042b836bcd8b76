import pytest

from gpusketch.backends import threads
from gpusketch.files.ahead import worked_ahead


@pytest.mark.parametrize("cores", [1, 2, 16])
def test_results_and_errors_keep_their_turns(cores, monkeypatch):
    monkeypatch.setattr(threads, "available", lambda: cores)
    taken = []

    def items():
        for item in range(20):
            taken.append(item)
            yield item
        raise ValueError("damaged")

    results = worked_ahead(lambda item: item**2, items())
    for item in range(20):
        assert next(results) == (item, item**2)
        assert len(taken) <= item + 5
    with pytest.raises(ValueError, match="damaged"):
        next(results)
