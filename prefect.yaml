# For teams with their own Prefect server and work pool. Set the pool and the paths, then run `prefect deploy --all`.
# Workers need orthohet installed and must be able to read the data. See docs/scheduling.md.
name: orthohet
pull: []

deployments:
  - name: weekly
    entrypoint: orthohet.flows.study.study_flow
    parameters:
      data: /data/eicu
      reports: /data/reports
      cohort: first_stay
    schedules:
      - cron: "0 6 * * 1"
        timezone: UTC
    work_pool:
      name: orthohet
      job_variables:
        env:
          DO_NOT_TRACK: "1"
