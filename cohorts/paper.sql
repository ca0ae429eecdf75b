-- A reconstruction of the cohort of Xu, Maity and Dubin (2026), who do not state their rules.
-- Their cohort has a quarter of the database's Caucasian stays, which suggests complete cases. This file assumes:
--   adults; any number of stays a person; an APACHE IVa prediction; and complete routine and liver physiology.
-- It has not been checked against the credentialed data. `orthohet reconcile` searches for better rules.
WITH "aged 18 or more" AS (
    SELECT * FROM stays WHERE age >= 18
),

"APACHE IVa prediction present" AS (
    SELECT * FROM "aged 18 or more" JOIN severity USING (patientunitstayid) WHERE apache_log_odds IS NOT NULL
),

"physiology complete" AS (
    SELECT * FROM "APACHE IVa prediction present"
    WHERE glasgow + heart_rate + mean_bp + respiratory_rate + temperature + wbc + hematocrit + sodium + creatinine
        + bun + glucose + albumin + bilirubin IS NOT NULL
)

SELECT patientunitstayid FROM "physiology complete"
