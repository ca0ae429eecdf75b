import errno

import pytest

from orthohet.errors import InputError, StepError, discreet, may_pass


@pytest.mark.parametrize(
    ("error", "shown"),
    [
        (ImportError("libomp is missing"), "libomp is missing"),
        (MemoryError(), "memory"),
        (KeyError("SECRET"), "withheld"),
    ],
)
def test_only_an_error_that_could_quote_a_patient_is_withheld(error, shown):
    with pytest.raises(StepError, match=shown) as caught, discreet():
        raise error
    assert "SECRET" not in str(caught.value)


@pytest.mark.parametrize(
    ("error", "passing"),
    [
        (OSError(errno.ENOSPC, "No space left"), True),
        (MemoryError(), True),
        (OSError(errno.EROFS, "Read-only file system"), False),
        (ImportError("libomp is missing"), False),
        (KeyError("a slip in the code"), False),
        (InputError("a slip in the input"), False),
    ],
)
def test_only_a_fault_of_the_machine_may_pass_however_often_it_is_reworded(error, passing):
    with pytest.raises((InputError, StepError)) as caught, discreet(), discreet():
        raise error
    assert may_pass(caught.value) == may_pass(error) == passing
