"""GPyTorch's kernels as ours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gpytorch import kernels

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.converters.processes import combined, length_scales
from pyomo_mlfp.surrogates.kernels import radial
from pyomo_mlfp.surrogates.kernels.algebra import Mapped, Product, Sum
from pyomo_mlfp.surrogates.kernels.inner_products import Dot
from pyomo_mlfp.surrogates.kernels.kernel import Constant, Kernel


@dataclass(frozen=True)
class KernelReader:
    """Reads the kernels of one output. `width` is the number of features that all of them see."""

    output: int
    width: int

    def read(self, kernel: Any, columns: Indices) -> Kernel:
        """The kernel on the features `columns`, which its own `active_dims` have chosen."""

        def parameter(name: str) -> Array:
            values, batch = getattr(kernel, name).numpy(force=True), kernel.batch_shape
            values = values.reshape(batch.numel() if values.shape[: len(batch)] == batch else 1, -1)
            return np.array(values[self.output % len(values)])

        def scales() -> Array:
            return length_scales(parameter("lengthscale"), columns, self.width)

        match kernel:
            case kernels.ScaleKernel():
                return Product(
                    Constant(parameter("outputscale").item()),
                    self.read(kernel.base_kernel, columns),
                )
            case kernels.AdditiveKernel() | kernels.ProductKernel():
                parts = [self.read(part, _active(part, columns)) for part in kernel.kernels]
                return combined(
                    Sum if isinstance(kernel, kernels.AdditiveKernel) else Product, parts
                )
            case kernels.RBFKernel():
                return radial.Gaussian(scales())
            case kernels.MaternKernel():
                return radial.Matern(scales(), float(kernel.nu))
            case kernels.RQKernel():
                return radial.RationalQuadratic(scales(), parameter("alpha").item())
            case kernels.PeriodicKernel():
                each = np.broadcast(columns, parameter("period_length"), parameter("lengthscale"))
                return combined(Product, [self._periodic(*values) for values in each])
            case kernels.ConstantKernel():
                return Constant(parameter("constant").item())
            case kernels.LinearKernel() if self._sees_all(columns) and not np.ptp(
                parameter("variance")
            ):
                return Dot(float(parameter("variance")[0]), 0.0)
            case kernels.PolynomialKernel() if self._sees_all(columns):
                return Mapped("power", float(kernel.power), Dot(1.0, parameter("offset").item()))
        raise NotImplementedError(
            f"its {type(kernel).__name__} is not supported. Supported are sums, products and "
            "ScaleKernels of RBFKernel, MaternKernel, RQKernel, PeriodicKernel and ConstantKernel, "
            "and of LinearKernel and PolynomialKernel where they treat all inputs alike"
        )

    def _sees_all(self, columns: Indices) -> bool:
        return sorted(columns) == list(range(self.width))

    def _periodic(self, column: Any, period: Any, length: Any) -> Kernel:
        return radial.Periodic(
            length_scales(period / (2 * np.pi), [column], self.width), float(1 / length)
        )


def _active(kernel: Any, columns: Indices) -> Indices:
    return columns if kernel.active_dims is None else columns[kernel.active_dims.numpy()]
