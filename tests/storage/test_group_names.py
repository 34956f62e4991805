import pandas as pd
import pytest

import cpcscreen


@pytest.mark.parametrize(
    ("names", "groups"),
    [
        ("untreated1 untreated2 treated1 treated2", "untreated untreated treated treated"),
        ("WT_rep1.bam WT_rep2.bam KO_rep1.bam KO_rep2.bam", "WT WT KO KO"),
        ("Adnp_IP04 Adnp_IP05 RBC_ctrl_IP01 RBC_ctrl_IP02", "Adnp Adnp RBC_ctrl RBC_ctrl"),
        ("day0_A day0_B day7_A day7_B", "day0 day0 day7 day7"),
        ("S1_tumour S2_normal S3_tumour S4_normal", "tumour normal tumour normal"),
        ("CD4-_1 CD4-_2 CD4+_1 CD4+_2", "CD4- CD4- CD4+ CD4+"),
        ("P1_T P1_N P2_T P2_N P3_T P3_N", "T N T N T N"),
        ("WT__1 WT__2 KO__1 KO__2", "WT WT KO KO"),
        ("GSM101 GSM102 GSM203 GSM204", ""),
        ("01005 01010 03002 04006", ""),
    ],
)
def test_a_guess_from_the_names(tmp_path, names, groups):
    values = {name: k + 0.5 for k, name in enumerate(names.split())}
    pd.DataFrame(values, [f"gene{k}" for k in range(9)]).to_csv(tmp_path / "matrix.csv")
    found = cpcscreen.inspect(tmp_path / "matrix.csv", orientation="features-in-rows")
    assert list(found.get("guessed_groups", {}).values()) == groups.split()
