//! An HTTP client that sends exactly what it is given.

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    head: String,
    pub body: Vec<u8>,
}

impl Response {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }
}

/// `request` is a method and a target, and may go on with header lines after a newline.
pub async fn send(address: &str, request: &str, body: &[u8]) -> std::io::Result<Response> {
    let mut lines = request.lines();
    let mut head = format!("{} HTTP/1.1\r\nhost: terrace\r\nconnection: close\r\n", lines.next().unwrap_or_default());
    lines.for_each(|header| head += &format!("{header}\r\n"));
    if !request.contains("content-length") && !request.contains("transfer-encoding") {
        head += &format!("content-length: {}\r\n", body.len());
    }
    let mut stream = TcpStream::connect(address).await?;
    stream.write_all(&[head.as_bytes(), b"\r\n", body].concat()).await?;
    let mut bytes = Vec::new();
    stream.read_to_end(&mut bytes).await?;

    let malformed = || std::io::Error::other("not an HTTP response");
    let end = bytes.windows(4).position(|window| window == b"\r\n\r\n").ok_or_else(malformed)?;
    let head = String::from_utf8_lossy(&bytes[..end]).into_owned();
    let status = head.split(' ').nth(1).and_then(|status| status.parse().ok()).ok_or_else(malformed)?;
    let body = bytes.split_off(end + 4);
    let body = if head.contains("transfer-encoding: chunked") { unchunked(&body).ok_or_else(malformed)? } else { body };
    Ok(Response { status, head, body })
}

fn unchunked(mut rest: &[u8]) -> Option<Vec<u8>> {
    let mut body = Vec::new();
    while !rest.is_empty() {
        let (size, after) = rest.split_at(rest.iter().position(|&byte| byte == b'\r')?);
        let size = usize::from_str_radix(str::from_utf8(size).ok()?, 16).ok()?;
        body.extend(after.get(2..2 + size)?);
        rest = after.get(4 + size..)?;
    }
    Some(body)
}
