-- admission_diagnosis: one row for each ICU stay, with its admitting service and the group of its principal diagnosis.
-- MIMIC-IV records no diagnosis on admission. The principal one is coded at discharge, for the whole admission.
-- diagnosis_groups.csv, which is model-made, gives ranges of codes eICU's labels. A row that names a service holds only
-- on that service, and goes first; otherwise the longest code decides. An unlisted code is 'Other'.
WITH admitting AS (
    -- The service that takes a patient into the unit can be entered a few minutes after the unit itself.
    SELECT stay_id, arg_max(curr_service, (transfertime, curr_service)) AS curr_service
    FROM stays
    JOIN services USING (hadm_id)
    WHERE transfertime <= intime + INTERVAL 15 MINUTE
    GROUP BY stay_id
),

surgery AS (
    SELECT stay_id, max(surgical IS NOT DISTINCT FROM '1')::INTEGER AS operative
    FROM stays
    JOIN services USING (hadm_id)
    LEFT JOIN service_names USING (curr_service)
    WHERE transfertime < intime + INTERVAL 1 DAY
    GROUP BY stay_id
),

ranges AS (
    SELECT *, split_part(codes, '-', 1) AS low, split_part(codes, '-', -1) AS high
    FROM (
        SELECT diagnosis, meaning, service, 9 AS version, unnest(split(replace(icd9, '.', ''), ' ')) AS codes FROM diagnosis_groups
        UNION ALL
        SELECT diagnosis, meaning, service, 10, unnest(split(replace(icd10, '.', ''), ' ')) FROM diagnosis_groups
    )
    WHERE codes <> ''
),

principal AS (
    SELECT stay_id, coalesce(curr_service, '') AS on_service, icd_version, upper(replace(icd_code, '.', '')) AS code
    FROM stays
    JOIN diagnoses_icd USING (hadm_id)
    LEFT JOIN admitting USING (stay_id)
    WHERE seq_num = 1
),

matched AS (
    SELECT on_service, icd_version, code, diagnosis, meaning
    FROM (SELECT DISTINCT on_service, icd_version, code FROM principal)
    LEFT JOIN ranges
        ON icd_version = version AND left(code, length(low)) BETWEEN low AND high AND service IN ('', on_service)
        -- The sixth character of a drug's code tells an adverse effect (5) or too low a dose (6) from a poisoning.
        AND NOT regexp_matches(code, '^T(3[6-9]|4.|50)(..[56]|9[56]X)')
    QUALIFY row_number() OVER (PARTITION BY on_service, icd_version, code ORDER BY service DESC, length(low) DESC, meaning) = 1
),

grouped AS (
    SELECT stay_id, coalesce(diagnosis, 'Other') AS diagnosis, coalesce(meaning, 'other') AS detailed_diagnosis
    FROM principal
    JOIN matched USING (on_service, icd_version, code)
    QUALIFY row_number() OVER (PARTITION BY stay_id ORDER BY icd_version, code) = 1
)

SELECT
    stay_id,
    detailed_diagnosis,
    diagnosis,
    coalesce(service, curr_service) AS service,
    operative,
    (operative = 1 AND admission_type IN ('ELECTIVE', 'SURGICAL SAME DAY ADMISSION'))::INTEGER AS elective
FROM stays
JOIN admissions USING (hadm_id)
LEFT JOIN grouped USING (stay_id)
LEFT JOIN admitting USING (stay_id)
LEFT JOIN service_names USING (curr_service)
LEFT JOIN surgery USING (stay_id)
