use std::{
    env,
    error::Error,
    fs,
    path::{Path, PathBuf},
};

use prost::Message;

const PUBLIC: [&str; 6] = [
    "terrace/v1/cache.proto",
    "terrace/v1/cluster.proto",
    "terrace/v1/export.proto",
    "terrace/v1/transactions.proto",
    "terrace/v1/backing.proto",
    "terrace/v1/watch.proto",
];
const INTERNAL: [&str; 3] =
    ["terrace/internal/v1/arbiter.proto", "terrace/internal/v1/disk.proto", "terrace/internal/v1/replication.proto"];
/// What an app or a file may send that has a repeated field. See `src/bounded.rs`.
const BOUNDED: [&str; 11] = [
    "PipelineRequest",
    "GetAllRequest",
    "PutAllRequest",
    "RemoveAllRequest",
    "PutRequest",
    "NewEntry",
    "FillRequest",
    "Loaded",
    "Written",
    "ExportBlock",
    "ExportedEntry",
];
const RECORD: [&str; 13] = [
    "Topology",
    "Durations",
    "ClusterId",
    "CacheSettings",
    "LoaderSettings",
    "WriterSettings",
    "SlotRange",
    "Stripe",
    "Member",
    "Transition",
    "Move",
    "NamedDisk",
    "Rollout",
];
const SERDE: &str = r#"#[derive(serde::Serialize, serde::Deserialize)] #[serde(rename_all = "camelCase", default)]"#;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=terrace");

    let public = protox::compile(PUBLIC, ["."])?;
    let out = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out.join("public.bin"), public.encode_to_vec())?;
    // Apart from the clients, because the sidecar keeps the batches of `Pipeline` packed.
    fs::create_dir_all(out.join("servers"))?;
    tonic_prost_build::configure()
        .build_client(false)
        .out_dir(out.join("servers"))
        .extern_path(".terrace.v1", "crate::v1")
        .extern_path(".terrace.v1.PipelineRequest", "crate::packed::Packed")
        .extern_path(".terrace.v1.PipelineResponse", "crate::packed::Packed")
        .compile_fds(public.clone())?;

    let builder = tonic_prost_build::configure()
        .build_server(false)
        .bytes(".")
        .boxed(".terrace.v1.PutRequest.condition")
        .boxed(".terrace.v1.GetResponse.lifetimes")
        .boxed(".terrace.v1.PutResponse.previous")
        .boxed(".terrace.v1.Reply.response.load")
        .boxed(".terrace.v1.RemoveResponse.previous")
        .message_attribute(".terrace.v1.Usage", SERDE)
        .message_attribute(".terrace.v1.CacheUsage", SERDE);
    builder.compile_fds(public)?;
    bound_repeated_fields(&out.join("terrace.v1.rs"))?;

    let mut internal = tonic_prost_build::configure()
        .bytes(".")
        .extern_path(".terrace.v1", "crate::v1")
        .boxed(".terrace.internal.v1.Outcome.scanned")
        .boxed(".terrace.internal.v1.Operation.terms")
        .boxed(".terrace.internal.v1.Operation.page")
        .boxed(".terrace.internal.v1.Operation.lock_request")
        .boxed(".terrace.internal.v1.Operation.step")
        .boxed(".terrace.internal.v1.Operation.extra")
        .boxed(".terrace.internal.v1.Outcome.ledger")
        .boxed(".terrace.internal.v1.Outcome.detail")
        .boxed(".terrace.internal.v1.Recall.entry")
        .boxed(".terrace.internal.v1.ScannedEntry.details")
        .boxed(".terrace.internal.v1.Detail.lifetimes")
        .boxed(".terrace.internal.v1.Detail.inspected")
        .boxed(".terrace.internal.v1.Detail.hot_keys")
        .btree_map(".")
        .boxed(".terrace.internal.v1.Notice.news.unresolved")
        .boxed(".terrace.internal.v1.Record.effect.set_branch")
        .boxed(".terrace.internal.v1.Record.effect.intend")
        .message_attribute(".terrace.internal.v1.TransactionId", "#[derive(PartialOrd, Ord)]")
        .message_attribute(".terrace.internal.v1.Target", "#[derive(PartialOrd, Ord)]")
        .message_attribute(".terrace.internal.v1.LockId", "#[derive(PartialOrd, Ord)]")
        .field_attribute(
            ".terrace.internal.v1.Topology.caches",
            r#"#[serde(serialize_with = "crate::record_size::serialize_caches")]"#,
        )
        .enum_attribute(".", "#[allow(clippy::large_enum_variant)]");
    for message in RECORD {
        internal = internal.message_attribute(format!(".terrace.internal.v1.{message}"), SERDE);
    }
    Ok(internal.compile_fds(protox::compile(INTERNAL, ["."])?)?)
}

/// The attribute must follow the derive, and `message_attribute` would put it before.
fn bound_repeated_fields(generated: &Path) -> Result<(), Box<dyn Error>> {
    let mut code = fs::read_to_string(generated)?;
    for message in BOUNDED {
        let start = code.find(&format!("\npub struct {message} {{")).ok_or(format!("{message} was not generated"))?;
        code.insert_str(start, "\n#[prost(prost_path = \"crate::bounded\")]");
    }
    Ok(fs::write(generated, code)?)
}
