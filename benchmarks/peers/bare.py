"""The limit: a FastAPI route that reads the body and returns as many bytes as sorfd would."""

from functools import cache

from fastapi import FastAPI, Request, Response

app = FastAPI()


@cache
def answer(size: int) -> bytes:
    return b"\1" * size


@app.post("/transform")
async def transform(request: Request) -> Response:
    body = await request.body()
    return Response(answer(8 * len(body)), media_type="application/octet-stream")


@app.get("/readyz")
async def ready() -> None:
    pass
