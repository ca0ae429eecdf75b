-- vasopressors: one row for each unit stay, with the vasopressors and inotropes of its first day.
-- Nurses chart infusionDrug and physicians tick treatment. Many hospitals keep only one, so either counts.
-- The stays of a hospital that keeps neither are unknown.
WITH names AS (
    -- Free text, such as 'Norepinephrine STD 4 mg Dextrose 5% 250 ml (mcg/min)', or a brand.
    SELECT
        drugname,
        CASE
            WHEN regexp_matches(drugname, '(?i)nor-?epi|noradrenalin|levophed') THEN 'norepinephrine'
            WHEN regexp_matches(drugname, '(?i)phenyleph|neo[- ]?syn') THEN 'phenylephrine'
            WHEN regexp_matches(drugname, '(?i)epineph|adrenalin|^epi\b') THEN 'epinephrine'
            WHEN regexp_matches(drugname, '(?i)dopamine') THEN 'dopamine'
            WHEN regexp_matches(drugname, '(?i)vasopressin|pitressin|vasostrict') THEN 'vasopressin'
            WHEN regexp_matches(drugname, '(?i)dobutamine|dobutrex') THEN 'dobutamine'
            WHEN regexp_matches(drugname, '(?i)milrinone|primacor') THEN 'milrinone'
        END AS drug,
        lower(regexp_extract(drugname, '\(([^()]*)\)$', 1)) AS unit,
        TRY_CAST(regexp_extract(drugname, '(?i)([\d.]+) ?mg\b', 1) AS DOUBLE)
        / nullif(TRY_CAST(regexp_extract(drugname, '(?i)([\d.]+) ?ml\b', 1) AS DOUBLE), 0) AS named_strength
    FROM (SELECT DISTINCT drugname FROM infusionDrug)
),

-- A rate of 0 is a stopped pump. The bag's strength, in mg/ml, is in the row or in the drug's name.
running AS (
    SELECT
        patientunitstayid, infusionoffset, drug, unit,
        TRY_CAST(drugrate AS DOUBLE) AS rate,
        CASE WHEN admissionweight BETWEEN 20 AND 400 THEN admissionweight END AS weight,
        coalesce(TRY_CAST(drugamount AS DOUBLE) / nullif(TRY_CAST(volumeoffluid AS DOUBLE), 0), named_strength) AS strength
    FROM infusionDrug
    JOIN names USING (drugname)
    JOIN patient USING (patientunitstayid)
    WHERE drug IS NOT NULL AND TRY_CAST(drugrate AS DOUBLE) > 0 AND infusionoffset BETWEEN -360 AND 1440
),

-- A rate with no unit, or in ml/hr of an unknown or impossible strength, shows the drug but not its dose.
infused AS (
    SELECT
        patientunitstayid,
        infusionoffset AS minute,
        drug,
        CASE
            WHEN unit = 'mcg/kg/min' THEN rate
            WHEN unit = 'mcg/min' THEN rate / weight
            WHEN unit = 'ml/hr' AND strength BETWEEN 0.001 AND if(drug = 'dopamine', 8, 0.3)
                THEN rate * strength * 1000 / 60 / weight
        END AS dose
    FROM running
),

-- Such as 'cardiovascular|shock|vasopressors|norepinephrine > 0.1 micrograms/kg/min'. The drug may be left unsaid.
ticked AS (
    SELECT
        patientunitstayid,
        treatmentoffset AS minute,
        split_part(lower(treatmentstring), '|', 4) AS item,
        if(lower(treatmentstring) LIKE '%|vasopressors', 'unnamed', split_part(item, ' ', 1)) AS drug
    FROM treatment
    WHERE regexp_matches(treatmentstring, '(?i)\|(vasopressors|inotropic agent)') AND treatmentoffset BETWEEN -360 AND 1440
),

given AS (
    SELECT
        *,
        drug IN ('norepinephrine', 'epinephrine', 'dopamine', 'phenylephrine', 'vasopressin', 'unnamed') AS constricts,
        -- SOFA's grades. A drug without a dose gets its lowest grade, and SOFA grades no other drug.
        CASE
            WHEN drug IN ('norepinephrine', 'epinephrine') THEN if(dose > 0.1 OR item LIKE '%>%', 4, 3)
            WHEN drug = 'dopamine' AND (dose > 15 OR item LIKE '%>%') THEN 4
            WHEN drug = 'dopamine' AND (dose > 5 OR item LIKE '%5-15%') THEN 3
            WHEN drug IN ('dopamine', 'dobutamine') THEN 2
            ELSE 0
        END AS grade
    FROM (FROM infused UNION ALL BY NAME FROM ticked)
),

recording AS (
    SELECT DISTINCT hospitalid FROM stays
    WHERE patientunitstayid IN (SELECT patientunitstayid FROM infusionDrug UNION SELECT patientunitstayid FROM treatment)
),

known AS (
    SELECT
        patientunitstayid,
        max(constricts IS TRUE)::INTEGER AS vasopressor,
        max(drug IS NOT DISTINCT FROM 'norepinephrine')::INTEGER AS norepinephrine,
        max(drug IS NOT DISTINCT FROM 'epinephrine')::INTEGER AS epinephrine,
        max(drug IS NOT DISTINCT FROM 'dopamine')::INTEGER AS dopamine,
        max(drug IS NOT DISTINCT FROM 'phenylephrine')::INTEGER AS phenylephrine,
        max(drug IS NOT DISTINCT FROM 'vasopressin')::INTEGER AS vasopressin,
        max(drug IS NOT DISTINCT FROM 'dobutamine')::INTEGER AS dobutamine,
        max(drug IS NOT DISTINCT FROM 'milrinone')::INTEGER AS milrinone,
        coalesce(max(grade), 0) AS vasopressor_grade,
        min(minute) FILTER (constricts) AS vasopressor_offset
    FROM stays
    JOIN recording USING (hospitalid)
    LEFT JOIN given USING (patientunitstayid)
    GROUP BY patientunitstayid
)

SELECT patientunitstayid, known.* EXCLUDE (patientunitstayid)
FROM stays
LEFT JOIN known USING (patientunitstayid)
