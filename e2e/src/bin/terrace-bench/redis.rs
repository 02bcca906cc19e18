//! Runs Redis, and speaks just enough of its protocol to drive it without overhead.

use std::{
    fs,
    process::{Child, Command, Stdio},
};

use anyhow::{Context, Result, bail, ensure};
use futures::future::try_join_all;
use tempfile::TempDir;
use terrace_e2e::{eventually, free_ports, load::Load};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
};

pub fn version() -> Result<String> {
    let output = Command::new("redis-server").arg("--version").output().context("cannot run redis-server")?;
    let text = String::from_utf8(output.stdout)?;
    Ok(text.split(' ').find_map(|word| word.strip_prefix("v=")).unwrap_or("of an unknown version").into())
}

pub struct Connection(BufReader<TcpStream>);

impl Connection {
    pub async fn open(port: u16) -> Result<Self> {
        let stream = TcpStream::connect(("127.0.0.1", port)).await?;
        stream.set_nodelay(true)?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Sends a command whose words are split at spaces. Returns the reply's strings and numbers, arrays flattened.
    pub async fn ask(&mut self, command: &str) -> Result<Vec<String>> {
        self.0.write_all(format!("{command}\r\n").as_bytes()).await?;
        let (mut items, mut awaited) = (Vec::new(), 1);
        while awaited > 0 {
            let mut line = String::new();
            self.0.read_line(&mut line).await?;
            awaited -= 1;
            match line.trim_end().split_at_checked(1).context("the connection closed")? {
                ("+" | ":", item) => items.push(item.into()),
                ("*", count) => awaited += count.parse::<usize>()?,
                ("$", len) => {
                    let mut item = vec![0; len.parse::<usize>()? + 2];
                    self.0.read_exact(&mut item).await?;
                    items.push(String::from_utf8(item)?.trim_end().into());
                }
                (_, error) => bail!("{command}: {error}"),
            }
        }
        Ok(items)
    }
}

/// A batch: what comes before and after each key, what comes last, and the replies to it all.
struct Script<'a> {
    start: &'a str,
    rest: &'a str,
    last: &'a str,
    expected: String,
}

pub struct Server {
    process: Child,
    pub port: u16,
    _dir: TempDir,
}

impl Server {
    async fn start(config: &str, arguments: &[&str]) -> Result<Self> {
        let (dir, port) = (TempDir::new()?, free_ports(1));
        let file = dir.path().join("redis.conf");
        fs::write(&file, format!("bind 127.0.0.1\nport {port}\ndir {:?}\n{config}\n", dir.path()))?;
        let process = Command::new("redis-server").arg(file).args(arguments).stdout(Stdio::null()).spawn()?;
        let server = Self { process, port, _dir: dir };
        eventually("Redis answers", async || server.ask("PING").await.ok()).await;
        Ok(server)
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    pub async fn ask(&self, command: &str) -> Result<Vec<String>> {
        Connection::open(self.port).await?.ask(command).await
    }

    /// As [`Load::run`], with `WAIT 1` after each batch.
    pub async fn load(&self, load: &Load, more: impl Fn(u64) -> bool) -> Result<u64> {
        let mut rest = format!("\r\n${}\r\n{}\r\n", load.value_len, "v".repeat(load.value_len));
        if let Some(seconds) = load.time_to_live.map(|ttl| ttl.as_secs().to_string()) {
            rest += &format!("$2\r\nEX\r\n${}\r\n{seconds}\r\n", seconds.len());
        }
        let start = format!("*{}\r\n$3\r\nSET\r\n$16\r\n", if load.time_to_live.is_some() { 5 } else { 3 });
        let expected = "+OK\r\n".repeat(load.batch as usize) + ":1\r\n";
        let script =
            Script { start: &start, rest: &rest, last: "*3\r\n$4\r\nWAIT\r\n$1\r\n1\r\n$1\r\n0\r\n", expected };
        Ok(try_join_all((0..load.streams).map(|stream| self.stream(load, stream, &script, &more))).await?.iter().sum())
    }

    /// As [`Load::read`].
    pub async fn read(&self, load: &Load, more: impl Fn(u64) -> bool) -> Result<u64> {
        let expected = format!("${}\r\n{}\r\n", load.value_len, "v".repeat(load.value_len)).repeat(load.batch as usize);
        let script = Script { start: "*2\r\n$3\r\nGET\r\n$16\r\n", rest: "\r\n", last: "", expected };
        Ok(try_join_all((0..load.streams).map(|stream| self.stream(load, stream, &script, &more))).await?.iter().sum())
    }

    async fn stream(&self, load: &Load, stream: u64, script: &Script<'_>, more: impl Fn(u64) -> bool) -> Result<u64> {
        let Script { start, rest, last, expected } = script;
        let Connection(mut connection) = Connection::open(self.port).await?;
        let (mut batch, mut replies, mut acknowledged) = (Vec::new(), vec![0; expected.len()], 0);
        for first in load.batches(stream).take_while(|&first| more(first)) {
            batch.clear();
            for number in first..first + load.batch {
                [start.as_bytes(), &load.key(number), rest.as_bytes()]
                    .iter()
                    .for_each(|part| batch.extend_from_slice(part));
            }
            batch.extend_from_slice(last.as_bytes());
            connection.write_all(&batch).await?;
            connection.read_exact(&mut replies).await?;
            ensure!(replies == expected.as_bytes(), "Redis answered {}", String::from_utf8_lossy(&replies));
            acknowledged += load.batch;
        }
        Ok(acknowledged)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

/// A primary and a replica in sync, neither of which writes to disk.
pub struct Pair {
    pub primary: Server,
    _replica: Server,
}

impl Pair {
    pub async fn start() -> Result<Self> {
        let config = "save \"\"\nappendonly no\nrepl-diskless-sync-delay 0";
        let primary = Server::start(config, &[]).await?;
        let replica = Server::start(&format!("{config}\nreplicaof 127.0.0.1 {}", primary.port), &[]).await?;
        let mut connection = Connection::open(primary.port).await?;
        eventually("the replica is in sync", async || {
            connection.ask("SET probe 1").await.and(connection.ask("DEL probe").await).ok()?;
            connection.ask("WAIT 1 100").await.ok().filter(|replicas| *replicas == ["1"])
        })
        .await;
        Ok(Self { primary, _replica: replica })
    }

    /// Three Sentinels that know each other and the replica. They wait a second for a silent primary, as Terrace does.
    pub async fn sentinels(&self) -> Result<Vec<Server>> {
        let config = format!(
            "sentinel monitor main 127.0.0.1 {} 2\nsentinel down-after-milliseconds main 1000",
            self.primary.port
        );
        // A split vote is otherwise repeated only after six minutes.
        let config = config + "\nsentinel failover-timeout main 2000";
        let sentinels = try_join_all((0..3).map(|_| Server::start(&config, &["--sentinel"]))).await?;
        for sentinel in &sentinels {
            eventually("the Sentinels have met", async || {
                let fields = sentinel.ask("SENTINEL MASTER main").await.ok()?;
                let has = |pair: [&str; 2]| fields.chunks(2).any(|field| field == pair);
                (has(["num-other-sentinels", "2"]) && has(["num-slaves", "1"])).then_some(())
            })
            .await;
        }
        Ok(sentinels)
    }
}
