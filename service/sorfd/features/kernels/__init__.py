"""The kernels that a map can approximate."""

from sorfd.features.kernels.angular import Angular
from sorfd.features.kernels.base import Kernel
from sorfd.features.kernels.gaussian import Gaussian
from sorfd.features.kernels.laplacian import Laplacian
from sorfd.features.kernels.matern import Matern
from sorfd.features.kernels.rational_quadratic import RationalQuadratic

__all__ = ["KERNELS", "Kernel"]

KERNELS: dict[str, type[Kernel]] = {
    "gaussian": Gaussian,
    "matern": Matern,
    "rational_quadratic": RationalQuadratic,
    "laplacian": Laplacian,
    "angular": Angular,
}
