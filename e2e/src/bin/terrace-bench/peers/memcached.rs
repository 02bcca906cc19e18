use std::process::Command;

use anyhow::Result;
use terrace_e2e::{eventually, free_ports};
use terrace_load::{Load, Target};

use super::{
    Process,
    text::{Template, TextLink, tcp},
};

pub struct Memcached {
    pub process: Process,
    port: u16,
}

impl Memcached {
    pub async fn start() -> Result<Self> {
        let port = free_ports(1);
        // It takes the user only if it runs as root.
        let arguments = format!("--listen 127.0.0.1 --port {port} --memory-limit 1024 --user nobody");
        let process = Process::start(Command::new("memcached").args(arguments.split(' ')))?;
        eventually("memcached listens", async || tcp(port).await.ok()).await;
        Ok(Self { process, port })
    }
}

impl Target for Memcached {
    type Link = TextLink;

    /// A batch of gets is one command.
    async fn open(&self, load: &Load) -> Result<TextLink> {
        let (len, seconds) = (load.value_len, load.time_to_live.unwrap_or_default().as_secs());
        let found = Template::new("", &format!("VALUE <key> 0 {len}\r\n<value>\r\n"), "END\r\n");
        let set = Template::new("", &format!("set <key> 0 {seconds} {len}\r\n<value>\r\n"), "");
        let (gets, puts) =
            ([Template::new("get", " <key>", "\r\n"), found], [set, Template::new("", "STORED\r\n", "")]);
        Ok(TextLink::new(Box::new(tcp(self.port).await?), load, gets, puts))
    }
}
