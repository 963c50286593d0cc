"""Publishers' layouts of which there is no sample, in simulated miniature."""

import numpy as np
import pandas as pd
from data.data_samples import DAYS, DELAWARE, NEW, long_table, read, repair, squares, written
from numpy.testing import assert_array_equal


def rki_table():
    columns = ["IdLandkreis", "Meldedatum", "Refdatum", "Altersgruppe", "NeuerFall", "AnzahlFall"]
    rows = [
        (1001, "2020-03-01", "2020-02-28", "A80+", 0, 2),
        (1001, "2020-03-01", "2020-02-28", "A80+", 0, 2),
        (1001, "2020-03-04", "2020-03-01", "A05-A14", 1, 1),
        (1001, "2020-03-04", "2020-03-01", "A05-A14", -1, -1),
        (11001, "2020-03-02", "2020-03-02", "A80+", 0, 5),
        (11012, "2020-03-02", "2020-03-02", "A80+", 0, 6),
    ]
    return pd.DataFrame(rows, columns=columns)


def test_the_robert_koch_instituts_rows_are_groups_with_flags():
    panel = read(rki_table())
    assert panel.regions == ("01001", "11001", "11012")
    assert panel.cases.tolist() == [[4, 0, 0, 1], [0, 5, 0, 0], [0, 6, 0, 0]]
    assert read(rki_table(), where={"Altersgruppe": "A80+"}, by="state").cases.sum(axis=1).tolist() == [4, 11]
    assert read(rki_table(), columns={"date": "Refdatum"}).dates[0] == pd.Timestamp("2020-02-28")


def test_the_map_decides_between_districts_and_states():
    districts = read(rki_table(), shapes=squares(["1001", "11000"]))
    assert (districts.regions, districts.cases.sum(axis=1).tolist()) == (("01001", "11000"), [5, 11])
    states = read(rki_table(), shapes=squares(["Berlin", "Schleswig Holstein"]))
    assert (states.regions, states.cases.sum(axis=1).tolist()) == (("01", "11"), [5, 11])
    assert states.shapes["11"].bounds[0] == 0


def italian(ids, key):
    table = long_table(NEW.cumsum(axis=1), ids, "totale_casi", key).rename(columns={"date": "data"})
    return table.assign(data=table["data"] + np.tile(["T17:00:00", "T18:00:00"], 45), stato="ITA", codice_regione=4)


def test_trento_and_bolzano_share_a_code_but_stay_apart():
    panel = read(italian(["P.A. Bolzano", "P.A. Trento", "Veneto"], "denominazione_regione"))
    assert_array_equal(panel.cases, NEW)


def test_italys_placeholder_provinces_are_left_out():
    names = np.repeat(["Napoli", "Salerno", "In fase di definizione/aggiornamento"], 30)
    table = italian([63, 65, 982], "codice_provincia")
    panel = read(table.assign(denominazione_provincia=names, denominazione_regione="Campania"))
    assert (panel.regions, repair(panel, "unassigned").removed) == (("063", "065"), NEW[2].sum())


def test_our_world_in_datas_new_layout():
    table = long_table(ids=["Africa", "Kosovo", "Namibia"], key="country").assign(
        total_cases=NEW.cumsum(axis=1).ravel()
    )
    panel = read(table.assign(code=np.repeat(["OWID_AFR", "OWID_KOS", "NAM"], 30)))
    assert panel.regions == ("Kosovo", "Namibia")


def test_googles_levels_are_never_mixed():
    keys = [("NA", "Namibia", "", ""), ("NA", "Namibia", "Erongo", ""), ("NA", "Namibia", "", "Windhoek")]
    rows = [(*key, "", day, 100 * i + t) for i, key in enumerate(keys) for t, day in enumerate(DAYS)]
    header = ["country_region_code", "country_region", "sub_region_1", "metro_area", "sub_region_2", "date", "parks"]
    counts = long_table(NEW[:1], ids=["Namibia"], key="country")
    panel = read(counts, covariates={"parks": (pd.DataFrame(rows, columns=header), "parks")})
    assert panel.covariates["parks"][0].tolist() == list(range(30))


def test_what_our_world_in_data_gives_no_code_is_no_country():
    ids, codes = ["England", "France", "Namibia", "Peru", "Summer Olympics 2020"], ["", "FRA", "NAM", "PER", ""]
    table = long_table(NEW[[0, 1, 2, 0, 1]], ids, key="country").assign(total_cases=1, code=np.repeat(codes, 30))
    panel = read(table)
    assert panel.regions == ("France", "Namibia", "Peru")
    assert repair(panel, "no-country").removed == NEW[:2].sum()
    assert read(table, region="England").regions == ("England",)


def test_an_export_of_cdc_wonder(tmp_path):
    rows = ['"Notes"\t"County"\t"County Code"\t"Year"\t"Year Code"\tDeaths\tPopulation\tCrude Rate']
    for (fips, name), deaths in zip(DELAWARE.items(), [("12", "Suppressed"), ("80", "71"), ("30", "25")], strict=True):
        for year, count in zip((2018, 2019), deaths, strict=True):
            rows.append(f'\t"{name} County, DE"\t"{fips}"\t"{year} "\t"{year}"\t{count}\t{year * 50}\tUnreliable')
        rows.append(f'"Total"\t"{name} County, DE"\t"{fips}"\t\t\t99\t201850\t3.1')
    rows += ['"Total"\t\t\t\t\t300\t605550\t3.1', '"---"', '"Dataset: simulated"', '"Query Parameters:"', '"---"']
    panel = read(written(tmp_path, rows, "export.txt"), suppressed="0-9")
    assert_array_equal(panel.cases, [[12, np.nan], [80, 71], [30, 25]])
    assert (panel.most_cases[0, 1], panel.population_by_date[0].tolist()) == (9, [100_900, 100_950])
