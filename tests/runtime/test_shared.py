import numpy as np

from acpgnn.runtime.shared import SharedFile


def test_regions_keep_their_arrays_and_share_writes():
    file = SharedFile()
    groups = [[np.arange(5.0), np.zeros(0, np.int32), np.array([True, False])], [np.arange(9999)]]
    regions = [file.add(group) for group in groups]
    for region, group in zip(regions, groups, strict=True):
        for view, array in zip(region.mapped(), group, strict=True):
            assert view.dtype == array.dtype and np.array_equal(view, array)
    first, second = regions[0].mapped(), regions[0].mapped()
    file.close()
    first[0][2] = -1
    assert second[0][2] == -1
