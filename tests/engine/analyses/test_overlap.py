import numpy as np

import cpcscreen


def test_overlap(study):
    results = [
        cpcscreen.screen(study[0], study[1]["y"], method=name, top=k) for name, k in (("cc", 5), ("sis", 9), ("cc", 2))
    ]
    table = cpcscreen.overlap(results)
    assert table.index.tolist() == ["cc#1", "sis", "cc#2"]
    assert table.to_numpy().tolist() == [[len(set(a.selected) & set(b.selected)) for b in results] for a in results]
    assert np.diag(table).tolist() == [5, 9, 2]
