use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;

const PUBLIC: [&str; 2] = ["terrace/v1/cache.proto", "terrace/v1/cluster.proto"];
const INTERNAL: [&str; 2] = ["terrace/internal/v1/arbiter.proto", "terrace/internal/v1/replication.proto"];
const RECORD: [&str; 7] = ["Topology", "ClusterId", "CacheSettings", "SlotRange", "Stripe", "Member", "Transition"];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=terrace");

    let public = protox::compile(PUBLIC, ["."])?;
    fs::write(PathBuf::from(env::var("OUT_DIR")?).join("public.bin"), public.encode_to_vec())?;
    tonic_prost_build::configure()
        .bytes(".")
        .extern_path(".terrace.v1.PipelineRequest", "crate::v1::PipelineRequest")
        .compile_fds(public)?;

    let mut internal = tonic_prost_build::configure()
        .bytes(".")
        .boxed(".terrace.internal.v1.Outcome.scanned")
        .enum_attribute(".", "#[allow(clippy::large_enum_variant)]");
    for message in RECORD {
        internal = internal.message_attribute(
            format!(".terrace.internal.v1.{message}"),
            r#"#[derive(serde::Serialize, serde::Deserialize)] #[serde(rename_all = "camelCase", default)]"#,
        );
    }
    Ok(internal.compile_fds(protox::compile(INTERNAL, ["."])?)?)
}
