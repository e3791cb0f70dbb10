//! The `IDENTITY` file, which says whose a data directory is.
//!
//! ```text
//! YoreDB data directory
//! format 1
//! holds shard-0                      or `control`, or `everything` under `yoredb serve`
//! node 5d1c0a6e9b3f7a42              random, so a directory that is made anew is another node
//! cluster 0b7e44c1d2a3f960           or `none`, until the node has joined one
//! founder 5d1c0a6e9b3f7a42 db1:7400  one line for each founder of its group
//! checksum 8c21f0d3                  CRC-32 of the lines above
//! ```

use yoredb_common::{Charter, ClusterId, FORMAT_VERSION, GroupId, Member, NodeId, Result};

use crate::disk::{Dir, File};
use crate::stamp::check_format;

pub(crate) const NAME: &str = "IDENTITY";
pub(crate) const UNFINISHED_NAME: &str = "IDENTITY.new";
pub(crate) const EVERYTHING: &str = "everything";
const NO_CLUSTER: &str = "none";

pub(crate) struct Identity {
    pub(crate) holds: String,
    pub(crate) node: NodeId,
    pub(crate) charter: Option<Charter>,
}

/// What a directory is said to hold: the replica of one group, or of all.
pub(crate) fn contents(group: Option<GroupId>) -> String {
    group.map_or_else(|| EVERYTHING.to_owned(), |group| group.to_string())
}

fn checksum_line(body: &str) -> String {
    format!("checksum {:08x}\n", crc32fast::hash(body.as_bytes()))
}

impl Identity {
    /// Replaces the file, atomically and durably.
    pub(crate) fn write(&self, root: &Dir) -> Result<()> {
        let Self { holds, node, charter } = self;
        let cluster =
            charter.as_ref().map_or_else(|| NO_CLUSTER.to_owned(), |charter| charter.cluster.to_string());
        let mut text = format!(
            "YoreDB data directory\nformat {FORMAT_VERSION}\nholds {holds}\nnode {node}\ncluster {cluster}\n"
        );
        for Member { node, address } in charter.iter().flat_map(|charter| &charter.founders) {
            text += &format!("founder {node} {address}\n");
        }
        text += &checksum_line(&text);
        let file = root.create(UNFINISHED_NAME)?;
        file.write_at(0, text.as_bytes())?;
        file.sync()?;
        root.rename(UNFINISHED_NAME, NAME)
    }

    pub(crate) fn read(file: &File) -> Result<Self> {
        let bytes = file.read_all()?;
        let text = String::from_utf8_lossy(&bytes);
        // The format comes first, since a later one may lay out all the rest in another way.
        let format = fields(&text, "format ").next().and_then(|number| number.parse().ok());
        check_format(file.path(), format.ok_or_else(|| file.damaged("it does not state a format"))?)?;
        let (body, checksum) = text.split_at(text.rfind("checksum ").unwrap_or(0));
        let identity = Self::parse(body).filter(|_| checksum == checksum_line(body));
        identity.ok_or_else(|| file.damaged("it fails its checksum"))
    }

    fn parse(text: &str) -> Option<Self> {
        let hex = |digits: &str| u64::from_str_radix(digits, 16).ok();
        let founder = |line: &str| {
            let (node, address) = line.split_once(' ')?;
            Some(Member { node: NodeId(hex(node)?), address: address.to_owned() })
        };
        let charter = match fields(text, "cluster ").next()? {
            NO_CLUSTER => None,
            cluster => Some(Charter {
                cluster: ClusterId(hex(cluster)?),
                founders: fields(text, "founder ").map(founder).collect::<Option<_>>()?,
            }),
        };
        let node = NodeId(hex(fields(text, "node ").next()?)?);
        Some(Self { holds: fields(text, "holds ").next()?.to_owned(), node, charter })
    }
}

fn fields<'a>(text: &'a str, name: &'a str) -> impl Iterator<Item = &'a str> {
    text.lines().filter_map(move |line| line.strip_prefix(name))
}
