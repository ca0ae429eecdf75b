-- Every adult stay in intensive care. People recur, so the inference clusters by person.
WITH "not stepdown/other" AS (
    SELECT * FROM stays WHERE unitstaytype IS DISTINCT FROM 'stepdown/other'
),

"aged 18 or more" AS (
    SELECT * FROM "not stepdown/other" WHERE age >= 18
)

SELECT patientunitstayid FROM "aged 18 or more"
