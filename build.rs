//! Compiles the protobufs, and finds the IETF YANG modules to embed.

use std::error::Error;
use std::fmt::Write;
use std::path::PathBuf;
use std::{env, fs};

use protox::prost::Message;

const IETF_MODULES: &[&str] = &[
    "ietf-inet-types",
    "ietf-yang-types",
    "ietf-interfaces",
    "iana-if-type",
    "ietf-ip",
    "ietf-routing",
    "ietf-ipv4-unicast-routing",
    "ietf-system",
    "iana-crypt-hash",
    "ietf-netconf",
    "ietf-netconf-acm",
    "ietf-netconf-monitoring",
    "ietf-netconf-nmda",
    "ietf-netconf-notifications",
    "ietf-netconf-with-defaults",
    "ietf-origin",
];
/// A list of directories, in the form of `PATH`.
const SEARCH_PATH: &str = "EBB_YANG_PATH";
/// The revisions for the NMDA come first.
const DEBIAN_PATH: &str = "/usr/share/yuma/nmda-modules/ietf:/usr/share/yuma/modules/ietf";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    println!("cargo::rerun-if-env-changed={SEARCH_PATH}");
    let output = PathBuf::from(env::var("OUT_DIR")?);
    let descriptors = protox::compile(["gnmi.proto", "ebb.proto"], ["proto"])?;
    fs::write(output.join("descriptors.bin"), descriptors.encode_to_vec())?;
    tonic_prost_build::configure().btree_map(".").compile_fds(descriptors.clone())?;
    // The server again, but for the responses to a subscriber, which it is given encoded.
    fs::create_dir_all(output.join("server"))?;
    tonic_prost_build::configure()
        .out_dir(output.join("server"))
        .build_client(false)
        .extern_path(".gnmi", "crate::northbound::gnmi::proto")
        .extern_path(".gnmi.SubscribeResponse", "crate::northbound::gnmi::report::Encoded")
        .compile_fds(descriptors)?;

    let search_path = env::var_os(SEARCH_PATH).unwrap_or(DEBIAN_PATH.into());
    let mut table = String::from("[\n");
    for module in IETF_MODULES {
        match env::split_paths(&search_path).find_map(|directory| find(directory, module)) {
            Some(file) => {
                writeln!(table, "({module:?}, include_str!({:?})),", file.canonicalize()?)?
            }
            None => println!(
                "cargo::error=the YANG module {module} is not in {}: install Debian's \
                 libyuma-base, or set {SEARCH_PATH} to directories that hold it",
                search_path.display()
            ),
        }
    }
    fs::write(output.join("ietf_modules.rs"), table + "]")?;
    Ok(())
}

/// The latest revision of `module` in `directory`.
fn find(directory: PathBuf, module: &str) -> Option<PathBuf> {
    let files = fs::read_dir(directory).ok()?.flatten().map(|entry| entry.path());
    let is_module = |file: &PathBuf| {
        let name = file.file_name().and_then(|name| name.to_str()?.strip_suffix(".yang"));
        name.is_some_and(|name| name.split('@').next() == Some(module))
    };
    files.filter(is_module).max()
}
