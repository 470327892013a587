//! The Environment Abstraction Layer, and its threads.

use std::{ffi::CString, marker::PhantomData, ptr};

use dpdk_sys as sys;

use super::{Error, alarms};

/// Proof that DPDK is running. It starts once in a process.
pub struct Eal(());

impl Eal {
    pub fn start(arguments: &[String]) -> Result<Self, Error> {
        log::debug!("EAL arguments: {}", arguments.join(" "));
        let ours = ["srv6-relay"].into_iter().chain(arguments.iter().map(String::as_str));
        // DPDK may keep pointers into these, so they are never freed.
        let strings = ours.map(|argument| CString::new(argument).map(CString::into_raw));
        let argv = strings.collect::<Result<Vec<_>, _>>().map_err(|_| Error::new("start DPDK", libc::EINVAL))?.leak();
        // SAFETY: `argv` holds valid C strings, and DPDK itself refuses a second start.
        let status = unsafe {
            sys::shim_log_to(Some(super::log::write));
            sys::rte_eal_init(argv.len() as i32, argv.as_mut_ptr())
        };
        if status < 0 {
            return Err(Error::last("start DPDK"));
        }
        // SAFETY: the EAL is running.
        unsafe { sys::shim_alarms_to(Some(alarms::raise)) };
        Ok(Self(()))
    }

    /// For the thread that started it. ENA's watchdog is such a timer.
    pub fn run_timers(&self) {
        // SAFETY: it does nothing before timers are set up.
        unsafe { sys::rte_timer_manage() };
    }

    /// Makes the calling thread an lcore, which gives it its own cache of mbufs.
    pub fn register(&self) -> Result<Lcore<'_>, Error> {
        // SAFETY: the EAL is running.
        let status = unsafe { sys::rte_thread_register() };
        if status < 0 { Err(Error::last("register a worker")) } else { Ok(Lcore(PhantomData)) }
    }
}

impl Drop for Eal {
    fn drop(&mut self) {
        // SAFETY: all that borrowed the EAL is gone.
        unsafe { sys::rte_eal_cleanup() };
    }
}

/// Stays on the thread that it registered.
pub struct Lcore<'eal>(PhantomData<*const &'eal Eal>);

impl Drop for Lcore<'_> {
    fn drop(&mut self) {
        // SAFETY: this thread was registered.
        unsafe { sys::rte_thread_unregister() };
    }
}

/// Whether this process can have `bytes` of hugepages. Free ones may still be out of its reach, in
/// a container, so it tries.
pub fn hugepages_available(bytes: usize) -> bool {
    let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_HUGETLB;
    [(libc::MAP_HUGE_2MB, 2 << 20), (libc::MAP_HUGE_1GB, 1 << 30)].into_iter().any(|(size_flag, page)| {
        let bytes = bytes.next_multiple_of(page);
        // SAFETY: a new anonymous mapping, which is unmapped without being read.
        unsafe {
            let start = libc::mmap(ptr::null_mut(), bytes, libc::PROT_READ | libc::PROT_WRITE, kind | size_flag, -1, 0);
            // A cgroup's limit shows only when a page is touched. Old kernels cannot be asked.
            let touched = || {
                libc::madvise(start, page, libc::MADV_POPULATE_WRITE) == 0
                    || std::io::Error::last_os_error().raw_os_error() == Some(libc::EINVAL)
            };
            start != libc::MAP_FAILED && (touched() & (libc::munmap(start, bytes) == 0))
        }
    })
}
