//! Generates the servers from the `.proto` files inside the `tikv-client` crate, cut down to the calls
//! that are served and the messages that those reach.

use std::collections::BTreeSet;
use std::env;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;

use prost_types::{DescriptorProto, FileDescriptorSet};

const FILES: [&str; 3] = ["pdpb.proto", "keyspacepb.proto", "tikvpb.proto"];
const CALLS: [&str; 12] = [
    "GetMembers",
    "GetRegion",
    "GetRegionByID",
    "GetStore",
    "LoadKeyspace",
    "RawGet",
    "RawPut",
    "RawBatchGet",
    "RawBatchPut",
    "RawBatchDelete",
    "RawBatchScan",
    "RawCompareAndSwap",
];

fn main() -> Result<(), Box<dyn Error>> {
    let protos = client_source()?.join("proto");
    println!("cargo::rerun-if-changed={}", protos.display());
    let mut files = protox::compile(FILES, [protos.join("include"), protos])?;
    prune(&mut files);
    let generator = tonic_prost_build::configure().build_client(false).include_file("protocol.rs");
    Ok(generator.compile_fds(files)?)
}

fn client_source() -> Result<PathBuf, Box<dyn Error>> {
    let output = Command::new(env::var("CARGO")?)
        .args(["metadata", "--format-version=1", "--locked", "--filter-platform", &env::var("TARGET")?])
        .output()?;
    if !output.status.success() {
        return Err(format!("cargo metadata failed: {}", String::from_utf8_lossy(&output.stderr)).into());
    }
    let metadata: serde_json::Value = serde_json::from_slice(&output.stdout)?;
    let mut packages = metadata["packages"].as_array().into_iter().flatten();
    let client = packages.find(|package| package["name"] == "tikv-client");
    let source = client.and_then(|client| Path::new(client["manifest_path"].as_str()?).parent());
    Ok(source.ok_or("tikv-client is not among the workspace's dependencies")?.to_owned())
}

fn prune(set: &mut FileDescriptorSet) {
    let mut needed = BTreeSet::new();
    for service in set.file.iter_mut().flat_map(|file| &mut file.service) {
        service.method.retain(|method| CALLS.contains(&method.name()));
        let types = service.method.iter().flat_map(|method| [method.input_type(), method.output_type()]);
        needed.extend(types.map(str::to_owned));
    }
    let mut known = 0;
    while needed.len() > known {
        known = needed.len();
        for file in &set.file {
            for message in &file.message_type {
                if is_needed(&needed, file.package(), message.name()) {
                    add_field_types(message, &mut needed);
                }
            }
        }
    }
    for file in &mut set.file {
        let package = file.package().to_owned();
        file.source_code_info = None;
        file.service.retain(|service| !service.method.is_empty());
        file.message_type.retain(|message| is_needed(&needed, &package, message.name()));
        file.enum_type.retain(|choice| is_needed(&needed, &package, choice.name()));
    }
    set.file.retain(|file| file.service.len() + file.message_type.len() + file.enum_type.len() > 0);
}

/// Whether a top-level type, or one nested in it, is needed.
fn is_needed(needed: &BTreeSet<String>, package: &str, name: &str) -> bool {
    let path = format!(".{package}.{name}");
    let mut rests = needed.iter().filter_map(|other| other.strip_prefix(&path));
    rests.any(|rest| rest.is_empty() || rest.starts_with('.'))
}

fn add_field_types(message: &DescriptorProto, needed: &mut BTreeSet<String>) {
    needed.extend(message.field.iter().filter_map(|field| field.type_name.clone()));
    message.nested_type.iter().for_each(|nested| add_field_types(nested, needed));
}
