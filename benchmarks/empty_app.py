"""An empty FastAPI route: what the framework alone costs."""

from fastapi import FastAPI

app = FastAPI()


@app.get("/healthz")
@app.post("/v1/price")
async def empty():
    return {}
