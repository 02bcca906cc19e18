mod bench;
mod cache;
mod caches;
mod changes;
mod client;
mod dev;
mod duration;
mod keys;
mod kubernetes;
mod lock;
mod migrate;
mod otlp;
mod probe;
mod requests;
mod serve;
mod sidecar;
mod transfer;
mod view;
mod xa;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// A distributed cache for Kubernetes
#[derive(Parser)]
#[command(name = "terrace", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a CacheCluster on this machine, without Kubernetes
    Dev(dev::Options),
    /// Print a CacheCluster for an ehcache.xml, and list the settings that were not carried over
    Migrate(migrate::Options),
    /// Print a key's value; exit with 1 if there is none
    Get(client::Entry),
    /// Write a key
    Put(client::Put),
    /// Remove a key
    Remove(client::Entry),
    /// List a cache's keys
    Keys(keys::List),
    /// Count a cache's entries
    Size(keys::Selection),
    /// Describe a key's entry and lock, or tell why it has no entry
    Inspect(view::InspectOptions),
    /// Remove all entries of a cache, or those with a prefix, a glob or a group
    Clear(keys::Clear),
    /// List the caches, or create or destroy one from the cluster's cacheTemplate
    Caches(caches::Options),
    /// Print the changes to a cache as they happen
    Watch(changes::Watch),
    /// List the asynchronous and write-behind writes that have failed
    Failed(changes::Failed),
    /// Write a cache's entries to a file
    Export(transfer::Export),
    /// Put the entries of an exported file into a cache
    Import(transfer::Import),
    /// Wait for a key's lock, and run a command while holding it
    Lock(lock::Options),
    #[command(hide = true)]
    Guard { target: i32 },
    /// Show the stripes and their members
    Status(view::StatusOptions),
    /// Watch the load on the stripes and caches, or the hottest keys
    Top(view::TopOptions),
    /// Measure the rate and the latency of puts and gets through a sidecar
    Bench(bench::Options),
    /// Have a stripe's active hand over to one of its mirrors
    Promote(requests::Options),
    /// Declare that a member will never run again, as when its machine is lost
    DeclareGone(requests::GoneOptions),
    /// List and finish the XA branches that a transaction manager has left
    Xa(xa::Options),
    /// Print a script that completes this command in a shell
    Completions { shell: clap_complete::Shell },
    /// Run a member of a stripe, as its pod does
    Node(serve::NodeOptions),
    /// Run a sidecar, as an app's pod does
    Sidecar(serve::SidecarOptions),
    /// Exit with 0 if this pod's sidecar is live or ready, as its probes do under a service mesh
    Probe(probe::Options),
}

fn main() -> ExitCode {
    let command = Cli::parse().command;
    abort_on_panic();
    terrace_runtime::reuse_large_buffers();
    let run = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let outcome = runtime.block_on(run(command));
        // A DNS lookup that hangs must not hold up the exit.
        runtime.shutdown_background();
        outcome
    };
    run().unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::from(2)
    })
}

/// A member or a sidecar must not go on with a state that a panic has left half changed.
fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
}

async fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Get(entry) => return client::get(entry).await,
        Command::Put(put) => client::put(put).await?,
        Command::Remove(entry) => client::remove(entry).await?,
        Command::Keys(options) => keys::list(options).await?,
        Command::Size(selection) => keys::size(selection).await?,
        Command::Inspect(options) => view::inspect(options).await?,
        Command::Clear(options) => keys::clear(options).await?,
        Command::Caches(options) => caches::run(options).await?,
        Command::Watch(watch) => changes::watch(watch).await?,
        Command::Failed(failed) => changes::failed(failed).await?,
        Command::Export(export) => transfer::export(export).await?,
        Command::Import(import) => transfer::import(import).await?,
        Command::Lock(options) => return lock::run(options).await,
        Command::Guard { target } => lock::guard(target),
        Command::Status(options) => view::status(options).await?,
        Command::Top(options) => view::top(options).await?,
        Command::Bench(options) => bench::run(options).await?,
        Command::Promote(options) => requests::promote(options).await?,
        Command::DeclareGone(options) => requests::declare_gone(options).await?,
        Command::Xa(options) => xa::run(options).await?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "terrace", &mut script);
            client::print(&script)?;
        }
        Command::Migrate(options) => migrate::run(options)?,
        Command::Probe(options) => probe::run(&options)?,
        Command::Dev(options) => dev::run(options).await?,
        Command::Node(options) => serve::node(options).await?,
        Command::Sidecar(options) => serve::sidecar(options).await?,
    }
    Ok(ExitCode::SUCCESS)
}
