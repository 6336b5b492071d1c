"""The peer: scikit-learn's RBFSampler as an MLServer model. It runs in MLServer's environment."""

import numpy as np
from mlserver import MLModel
from mlserver.codecs import NumpyCodec
from mlserver.types import InferenceRequest, InferenceResponse
from sklearn.kernel_approximation import RBFSampler


class Sampler(MLModel):
    async def load(self) -> bool:
        self._sampler = RBFSampler(gamma=1 / 512, n_components=2048, random_state=0)
        self._sampler.fit(np.zeros((1, 256), np.float32))
        return True

    async def predict(self, payload: InferenceRequest) -> InferenceResponse:
        features = self._sampler.transform(NumpyCodec.decode_input(payload.inputs[0]))
        output = NumpyCodec.encode_output("features", features)
        return InferenceResponse(model_name=self.name, outputs=[output])
