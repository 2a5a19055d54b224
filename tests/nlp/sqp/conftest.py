import pytest


@pytest.fixture(params=[False, True], ids=["dense", "sparse"])
def sparse(request):
    return request.param
