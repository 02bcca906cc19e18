//! `terrace xa`.

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::{Args, Subcommand};
use terrace_proto::v1::{
    XaBranch, XaCode, XaCommitRequest, XaForgetRequest, XaRecoverRequest, XaRollbackRequest, Xid,
    xa_service_client::XaServiceClient,
};

use crate::{client::print, sidecar::Sidecar, view::table};

#[derive(Args)]
pub struct Options {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// List the prepared and the heuristically completed branches, oldest first
    List(Sidecar),
    /// Commit a prepared branch in place of its transaction manager
    Commit(Named),
    /// Roll a prepared branch back in place of its transaction manager
    Rollback(Named),
    /// Drop a heuristically completed branch that no transaction manager will ask about
    Forget(Named),
}

#[derive(Args)]
struct Named {
    /// As `terrace xa list` prints it
    #[arg(allow_hyphen_values = true)]
    xid: Xid,
    #[command(flatten)]
    sidecar: Sidecar,
}

pub async fn run(Options { command }: Options) -> Result<()> {
    let (Named { xid, sidecar }, done) = match &command {
        Command::List(sidecar) => return list(sidecar).await,
        Command::Commit(named) => (named, "committed; it stays listed until it is forgotten\n"),
        Command::Rollback(named) => (named, "rolled back; it stays listed until it is forgotten\n"),
        Command::Forget(named) => (named, "forgotten\n"),
    };
    let (mut client, xid) = (XaServiceClient::new(sidecar.connect().await?), Some(xid.clone()));
    let result = match command {
        Command::Commit(_) => {
            let request = XaCommitRequest { xid, one_phase: false, heuristic: true };
            client.xa_commit(request).await.map(|it| it.into_inner().result)
        }
        Command::Rollback(_) => {
            client.xa_rollback(XaRollbackRequest { xid, heuristic: true }).await.map(|it| it.into_inner().result)
        }
        _ => client.xa_forget(XaForgetRequest { xid }).await.map(|it| it.into_inner().result),
    };
    let result = result.map_err(|status| sidecar.explain(status))?.unwrap_or_default();
    ensure!(result.code == 0, "{} (XA code {})", result.message, result.code);
    Ok(print(done.as_bytes())?)
}

async fn list(sidecar: &Sidecar) -> Result<()> {
    let mut client = XaServiceClient::new(sidecar.connect().await?).max_decoding_message_size(usize::MAX);
    let response = client.xa_recover(XaRecoverRequest {}).await.map_err(|status| sidecar.explain(status))?.into_inner();
    let result = response.result.unwrap_or_default();
    if !response.branches.is_empty() {
        print(table(["STATE", "AGE", "XID"], response.branches.iter().map(row).collect()).as_bytes())?;
    } else if result.code == 0 {
        eprintln!("no branch is prepared");
    }
    if result.code != 0 {
        bail!("branches may be missing: {}", result.message);
    }
    Ok(())
}

fn row(branch: &XaBranch) -> [String; 3] {
    let state = match branch.state() {
        XaCode::Ok => "Prepared",
        XaCode::Heurcom => "Committed",
        XaCode::Heurrb => "RolledBack",
        XaCode::Heurmix => "Mixed",
        _ => "Hazard",
    };
    let age = Duration::from_secs(branch.age.map_or(0, |age| age.seconds.unsigned_abs()));
    [state.into(), humantime::format_duration(age).to_string(), branch.xid.clone().unwrap_or_default().to_string()]
}
