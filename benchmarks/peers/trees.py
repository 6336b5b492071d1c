"""The peer: LightGBM as MLServer models that take a tensor for each column of a table.

MLServer's own LightGBM runtime takes only a matrix of numbers, so text and times need a runtime
such as these. They run in MLServer's environment.
"""

from datetime import datetime

import lightgbm
import numpy as np
import pandas as pd
from mlserver import MLModel
from mlserver.codecs import PandasCodec
from mlserver.types import InferenceRequest, InferenceResponse, ResponseOutput


class _Trees(MLModel):
    async def load(self) -> bool:
        parameters = self.settings.parameters
        self._booster = lightgbm.Booster(model_str=parameters.extra["booster"])
        self._classes = parameters.extra["classes"]
        self._times = parameters.extra["times"]
        self._levels = parameters.extra["levels"]
        self._codes = {
            name: {level: code for code, level in enumerate(levels)}
            for name, levels in self._levels.items()
        }
        return True

    def _answer(self, rows: np.ndarray | pd.DataFrame) -> InferenceResponse:
        is_second = self._booster.predict(rows, num_threads=1) > 0.5
        labels = [self._classes[each] for each in is_second.tolist()]
        output = ResponseOutput(
            name="predictions", datatype="BYTES", shape=[len(labels)], data=labels
        )
        return InferenceResponse(model_name=self.name, outputs=[output])


class Tuned(_Trees):
    """This is written for speed: it uses neither MLServer's codecs nor pandas."""

    async def predict(self, payload: InferenceRequest) -> InferenceResponse:
        columns = []
        for tensor in payload.inputs:
            values = tensor.data.root
            if tensor.name in self._times:
                columns += zip(*map(_numbers_of_time, values), strict=True)
            elif codes := self._codes.get(tensor.name):
                columns.append([codes.get(value) for value in values])
            else:
                columns.append(values)
        return self._answer(np.array(columns, np.float64).T)


class WithPandas(_Trees):
    """This is what MLServer's guide leads to: its pandas codec, and a frame for LightGBM."""

    async def predict(self, payload: InferenceRequest) -> InferenceResponse:
        columns = []
        for name, column in PandasCodec.decode_request(payload).items():
            if name in self._times:
                times = pd.to_datetime(column, format="ISO8601").dt.as_unit("s")
                clock = times.dt
                columns += [times.astype("int64"), clock.hour, clock.day_of_week, clock.day_of_year]
            else:
                columns.append(column.astype("category" if name in self._levels else float))
        return self._answer(pd.concat(columns, axis=1, ignore_index=True))


def _numbers_of_time(text: str) -> tuple[float, int, int, int]:
    time = datetime.fromisoformat(text)
    return time.timestamp(), time.hour, time.weekday(), time.timetuple().tm_yday
