//! A client for text protocols that has no overhead: it writes a batch, and compares the answer with the right one.

use anyhow::{Result, ensure};
use terrace_load::{Key, Link, Load, Work, sign};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
};

pub trait Socket: AsyncRead + AsyncWrite + Unpin {}

impl<T: AsyncRead + AsyncWrite + Unpin> Socket for T {}

pub async fn tcp(port: u16) -> Result<TcpStream> {
    let stream = TcpStream::connect(("127.0.0.1", port)).await?;
    stream.set_nodelay(true)?;
    Ok(stream)
}

enum Piece {
    Text(String),
    Key,
    Value,
}

/// The bytes of a batch, one way.
pub struct Template {
    first: &'static str,
    each: Vec<Piece>,
    last: &'static str,
}

impl Template {
    /// In `each`, `<key>` and `<value>` stand for those of the call.
    pub fn new(first: &'static str, each: &str, last: &'static str) -> Self {
        let piece = |text: &str| match text {
            "key" => Piece::Key,
            "value" => Piece::Value,
            text => Piece::Text(text.into()),
        };
        Self { first, each: each.split(['<', '>']).map(piece).collect(), last }
    }

    fn fill(&self, keys: &[Key], value: &mut [u8], bytes: &mut Vec<u8>) {
        bytes.clear();
        bytes.extend_from_slice(self.first.as_bytes());
        for key in keys {
            for piece in &self.each {
                match piece {
                    Piece::Text(text) => bytes.extend_from_slice(text.as_bytes()),
                    Piece::Key => bytes.extend_from_slice(key),
                    Piece::Value => bytes.extend_from_slice(sign(value, key)),
                }
            }
        }
        bytes.extend_from_slice(self.last.as_bytes());
    }
}

pub struct TextLink {
    socket: Box<dyn Socket>,
    /// Each is a request and its reply.
    gets: [Template; 2],
    puts: [Template; 2],
    value: Vec<u8>,
    expected: Vec<u8>,
    received: Vec<u8>,
}

impl TextLink {
    pub fn new(socket: Box<dyn Socket>, load: &Load, gets: [Template; 2], puts: [Template; 2]) -> Self {
        Self { socket, gets, puts, value: load.blank_value(), expected: Vec::new(), received: Vec::new() }
    }
}

impl Link for TextLink {
    async fn exchange(&mut self, _: &Load, work: Work, keys: &[Key]) -> Result<()> {
        let [request, reply] = if work == Work::Get { &self.gets } else { &self.puts };
        request.fill(keys, &mut self.value, &mut self.expected);
        self.socket.write_all(&self.expected).await?;
        reply.fill(keys, &mut self.value, &mut self.expected);
        self.received.resize(self.expected.len(), 0);
        // Piece by piece, since a wrong answer may be shorter than the right one.
        let mut expected = &self.expected[..];
        while !expected.is_empty() {
            let len = self.socket.read(&mut self.received[..expected.len()]).await?;
            let received = &self.received[..len];
            ensure!(
                len > 0 && expected.starts_with(received),
                "the answer was {}",
                received[..len.min(200)].escape_ascii()
            );
            expected = &expected[len..];
        }
        Ok(())
    }
}
