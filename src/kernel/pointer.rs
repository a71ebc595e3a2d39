//! Kernels behind pointers of any kind.

use super::transfer::Kernel;
use std::ops::Deref;

/// Any pointer to a kernel.
pub(crate) trait KernelRef: Sync + Send {
    fn kernel(&self) -> &dyn Kernel;
}

impl<P: Deref<Target: Kernel + Sized> + Sync + Send> KernelRef for P {
    fn kernel(&self) -> &dyn Kernel {
        &**self
    }
}

/// A reference to a kernel of any type.
pub(crate) struct AnyKernel<'k>(pub &'k dyn Kernel);

impl KernelRef for AnyKernel<'_> {
    fn kernel(&self) -> &dyn Kernel {
        self.0
    }
}
