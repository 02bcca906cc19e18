//! The loader and the writer of the cache `orders`, on a PostgreSQL table of that name.

mod table;

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Parser;
use terrace_proto::{
    limits::MESSAGE_BYTES,
    v1::{
        Loaded, ServeRequest, ServeResponse, Written,
        backing_service_client::BackingServiceClient,
        serve_request::{Register, Request},
        serve_response::Call,
    },
};
use tokio::{sync::mpsc, time::sleep};
use tokio_stream::wrappers::ReceiverStream;

use self::table::Table;

#[derive(Parser)]
struct Options {
    /// The sidecar, as HOST:PORT
    #[arg(long, env = "TERRACE_ADDR", default_value = "127.0.0.1:7420")]
    addr: String,
    /// A PostgreSQL connection string
    #[arg(long, env = "DATABASE_URL")]
    database: String,
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let options = Options::parse();
    loop {
        // The queue keeps the writes meanwhile.
        if let Err(error) = serve(&options).await {
            eprintln!("{error:#}");
        }
        sleep(Duration::from_secs(1)).await;
    }
}

async fn serve(options: &Options) -> Result<()> {
    let table = Table::open(&options.database).await.context("cannot use the database")?;
    let client =
        BackingServiceClient::connect(format!("http://{}", options.addr)).await.context("no sidecar answers")?;
    let (answers, requests) = mpsc::channel(1);
    let register = Register { cache: "orders".into(), loader: true, writer: true };
    answers.send(ServeRequest { id: 0, request: Some(Request::Register(register)) }).await?;
    let calls = client.max_decoding_message_size(MESSAGE_BYTES).serve(ReceiverStream::new(requests)).await;
    let mut calls = calls?.into_inner();

    while let Some(ServeResponse { id, call }) = calls.message().await? {
        let answer = match call {
            Some(Call::Load(load)) => table
                .load(&load.key)
                .await
                .map(|value| Request::Loaded(Loaded { value: value.map(Into::into), ..Loaded::default() })),
            Some(Call::Write(batch)) => table.write(&batch.writes).await.map(|()| Request::Written(Written::default())),
            Some(Call::Registered(_)) | None => {
                println!("serving the cache `orders`");
                continue;
            }
        };
        // Whether the statement took effect is then unknown, which ending the stream says.
        ensure!(!table.is_closed(), "the database has closed the connection");
        let answer = answer.unwrap_or_else(|error| Request::Failed(format!("{error:#}")));
        answers.send(ServeRequest { id, request: Some(answer) }).await?;
    }
    bail!("the sidecar has ended the stream")
}
