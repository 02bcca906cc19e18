//! A tonic server that does nothing but answer each get with its key's value.

use std::{convert::Infallible, env, path::Path, process::Command};

use anyhow::Result;
use terrace_e2e::{Client, eventually};
use terrace_load::{Key, Load, sign};
use terrace_proto::v1::{Entry, GetRequest, GetResponse};
use tokio::net::UnixListener;
use tokio_stream::wrappers::UnixListenerStream;
use tonic::{Request, Response, Status, body::Body, codegen::http, server::Grpc, transport::Server};
use tonic_prost::ProstCodec;
use tower::service_fn;

use super::Process;

pub async fn start(socket: &Path) -> Result<(Process, Client)> {
    let process = Process::start(Command::new(env::current_exe()?).arg("--bare-server").arg(socket))?;
    let connect = async || Client::connect(&format!("unix://{}", socket.display()), "near").await.ok();
    Ok((process, eventually("the bare server listens", connect).await))
}

pub async fn serve(socket: &Path) -> Result<()> {
    let service = service_fn(async |request: http::Request<Body>| {
        Ok::<_, Infallible>(Grpc::new(ProstCodec::default()).unary(service_fn(get), request).await)
    });
    Ok(Server::builder().serve_with_incoming(service, UnixListenerStream::new(UnixListener::bind(socket)?)).await?)
}

async fn get(request: Request<GetRequest>) -> Result<Response<GetResponse>, Status> {
    let (key, mut value) = (Key::try_from(&request.get_ref().key[..]).unwrap_or_default(), Load::SMALL.blank_value());
    sign(&mut value, &key);
    let entry = Some(Entry { value: value.into(), version: 1, ..Entry::default() });
    Ok(Response::new(GetResponse { entry, ..GetResponse::default() }))
}
