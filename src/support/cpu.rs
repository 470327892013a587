//! Uses the newer instructions of the CPU that the program finds itself on.
#![allow(unsafe_code)]

use std::sync::LazyLock;

#[cfg(target_arch = "x86_64")]
static X86_64_V3: LazyLock<bool> = LazyLock::new(|| {
    use std::arch::is_x86_feature_detected as has;
    has!("avx2") && has!("bmi1") && has!("bmi2") && has!("movbe")
});

/// Runs `work`, which is compiled twice: for any CPU, and for those with AVX2. Only what is inlined
/// into it gains.
#[inline(always)]
pub fn tuned<R>(work: impl FnOnce() -> R) -> R {
    #[inline(never)]
    fn baseline<R>(work: impl FnOnce() -> R) -> R {
        work()
    }

    #[cfg(target_arch = "x86_64")]
    if *X86_64_V3 {
        #[target_feature(enable = "avx2,bmi1,bmi2,movbe")]
        #[inline(never)]
        fn newer<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: the CPU has these features.
        return unsafe { newer(work) };
    }
    baseline(work)
}
