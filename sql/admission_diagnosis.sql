-- admission_diagnosis: one row for each unit stay, with its detailed diagnosis and that diagnosis's group.
-- The groups are in diagnosis_groups.csv. An unlisted diagnosis is 'Other', and a blank one has no group.
-- CardiacArrest includes the far milder rhythm disturbances, so the baseline must see the detailed diagnosis too.
WITH names AS (
    -- Editors turn hyphens into dashes, which would move a diagnosis out of its group.
    SELECT apacheadmissiondx, translate(apacheadmissiondx, '–—‐’', '---''') AS detailed_diagnosis
    FROM (SELECT DISTINCT apacheadmissiondx FROM patient WHERE apacheadmissiondx IS NOT NULL)
),

grouped AS (
    SELECT apacheadmissiondx, detailed_diagnosis, coalesce(min(diagnosis), 'Other') AS diagnosis
    FROM names
    LEFT JOIN diagnosis_groups
        ON starts_with(lower(detailed_diagnosis), lower(begins_with))
        AND ends_with(lower(detailed_diagnosis), lower(ends_with))
    GROUP BY ALL
),

-- admissionDx has a row for each entry of the admission form. "Elective" is asked only of operative admissions.
form AS (
    SELECT
        patientunitstayid,
        max(starts_with(admitdxpath, 'admission diagnosis|All Diagnosis|Operative|'))::INTEGER AS operative,
        max(admitdxpath = 'admission diagnosis|Elective|Yes')::INTEGER AS elective
    FROM admissionDx
    GROUP BY patientunitstayid
)

SELECT patientunitstayid, detailed_diagnosis, diagnosis, operative, elective
FROM patient
LEFT JOIN grouped USING (apacheadmissiondx)
LEFT JOIN form USING (patientunitstayid)
