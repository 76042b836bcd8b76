import pytest

import gpusketch as gs


@pytest.fixture(params=[gs.GaussianProjection, gs.RademacherProjection, gs.SparseProjection])
def kind(request):
    return request.param
