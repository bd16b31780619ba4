"""One Prefect task for each stage: ingest, validate, prepare, fit, score, monitor and publish.

A stage takes the job and the portfolio's state, and gives the new state. Rows travel through the lake.
The other modules are what stages share; they do not import Prefect.
"""
