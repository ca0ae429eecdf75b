-- admission_diagnosis: one row for each unit stay, with its detailed diagnosis and that diagnosis's group.
-- The groups are in diagnosis_groups.csv. An unlisted diagnosis is 'Other', and a blank one has no group.
-- CardiacArrest includes the far milder rhythm disturbances, so the baseline must see the detailed diagnosis too.
WITH names AS (
    SELECT DISTINCT apacheadmissiondx FROM patient WHERE apacheadmissiondx IS NOT NULL
),

grouped AS (
    SELECT apacheadmissiondx, coalesce(min(diagnosis), 'Other') AS diagnosis
    FROM names
    LEFT JOIN diagnosis_groups
        ON starts_with(lower(apacheadmissiondx), lower(begins_with))
        AND ends_with(lower(apacheadmissiondx), lower(ends_with))
    GROUP BY apacheadmissiondx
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

SELECT patientunitstayid, apacheadmissiondx AS detailed_diagnosis, diagnosis, operative, elective
FROM patient
LEFT JOIN grouped USING (apacheadmissiondx)
LEFT JOIN form USING (patientunitstayid)
