from orthohet.database.cohortfile import read_cohort


def test_the_papers_size_and_mortality_are_plausible_at_the_demos_rates(demo, cohort_of):
    stays = cohort_of(demo, read_cohort("paper")).stays
    assert "Other" not in set(stays.diagnosis)
    died = stays[stays.ethnicity == "Caucasian"].died
    for found, among, published in [(len(died), 2010, 37_043 / 155_285), (died.sum(), len(died), 3_616 / 37_043)]:
        assert abs(found / among - published) < 1.96 * (published * (1 - published) / among) ** 0.5


def test_apaches_outcome_is_called_death_and_another_outcome_is_not(demo, cohort_of):
    in_unit = "SELECT patientunitstayid, unitdischargestatus = 'Expired' AS died FROM patient"
    assert cohort_of(demo, read_cohort("paper")).facts["outcome_is_death"]
    assert not cohort_of(demo, in_unit).facts["outcome_is_death"]
