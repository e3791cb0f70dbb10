//! Generates the gRPC code. protox reads the `.proto` files, so no `protoc` is needed.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=yoredb");
    let files = ["control", "node", "raft", "shard"].map(|name| format!("yoredb/{name}.proto"));
    let descriptors = protox::compile(files, ["."])?;
    Ok(tonic_prost_build::configure().bytes(".").build_transport(false).compile_fds(descriptors)?)
}
