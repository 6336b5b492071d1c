"""Files of a fitted map that have been damaged in several ways."""

import numpy as np

from sorfd.features.spec import arrays_of
from sorfd.features.storage.weights import digest_of, to_safetensors


def damaged_files(feature_map):
    """Yield each file with what its refusal says. Some have a digest that fits their arrays."""
    whole, arrays = feature_map.__sorfd_file__(), arrays_of(feature_map.spec)

    def with_other(**changes):
        changed = {name: each for name, each in (arrays | changes).items() if each is not None}
        document = feature_map.spec.model_dump() | {"weights": digest_of(changed)}
        return to_safetensors(changed, document)

    yield whole[:-1], "cut short"
    yield whole[:40], "cut short"
    yield whole[:-2] + bytes([whole[-2] ^ 1]) + whole[-1:], "altered"
    yield with_other(mixing=np.full_like(arrays["mixing"], np.nan)), "mixing is not finite"
    yield with_other(landmarks=arrays["landmarks"][1:]), "landmarks is float32 of shape"
    yield with_other(mixing=arrays["mixing"].astype(float)), "mixing is float64"
    yield with_other(mixing=None), "mixing is missing"
    yield to_safetensors(arrays), "no spec"
