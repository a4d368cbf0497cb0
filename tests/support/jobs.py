"""Short ways to run a job, and to price its request directly."""

import asian_pricer


def direct(body):
    return asian_pricer.price(**body).model_dump(mode="json", exclude_none=True) | {"elapsed_ms": 0}


def result_of(job):
    assert job["status"] == "succeeded", job
    return job["result"] | {"elapsed_ms": 0}


def start(service, body):
    return service.post(body, "/v1/jobs")["id"]
