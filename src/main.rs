//! The `ebb` command.

/// Trees of YANG data are many small allocations, which this makes and frees faster than glibc.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    ebb::main()
}
