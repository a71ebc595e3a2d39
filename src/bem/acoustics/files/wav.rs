//! WAV files.

use crate::Error;
use crate::bem::refusal::require;
use std::io::{Cursor, ErrorKind};
use symphonia::core::codecs::audio::AudioDecoder;
use symphonia::core::errors::Error as Fault;
use symphonia::core::formats::FormatReader;
use symphonia::core::io::MediaSourceStream;
use symphonia::default::{codecs::PcmDecoder, formats::WavReader};

/// The format of floating-point samples. Unlike the extensible one, it assigns no loudspeakers to the channels.
const IEEE_FLOAT: u16 = 3;
/// A program that writes to a pipe cannot go back to fill in the lengths. It leaves 0, or about 2³¹ or 2³².
const UNKNOWN_LENGTH: u32 = 0x7fff_0000;
/// As many as there are positions of loudspeakers, which is all that the library reads.
const MOST_CHANNELS: u32 = 26;

/// The times and values of a file with at `most` so many, whose channels are all alike.
pub(in crate::bem) fn samples(bytes: &[u8], most: usize) -> Result<Vec<[f64; 2]>, String> {
    let truncated = || "it is truncated; save it again".to_string();
    let fault = |fault: Fault| match fault {
        Fault::IoError(_) => truncated(),
        other => format!("{other}; save it again, as plain PCM or floating point"),
    };
    let source = Box::new(Cursor::new(tidied(bytes)?));
    let mut reader =
        WavReader::try_new(MediaSourceStream::new(source, Default::default()), Default::default())
            .map_err(fault)?;
    let track = &reader.tracks()[0];
    let (announced, format) =
        (track.num_frames, track.codec_params.as_ref().and_then(|parameters| parameters.audio()));
    let format = format.ok_or("it holds no sound")?;
    let rate = f64::from(format.sample_rate.unwrap_or(0));
    let mut decoder = PcmDecoder::try_new(format, &Default::default()).map_err(fault)?;
    let (mut samples, mut channels) = (Vec::new(), Vec::<Vec<f64>>::new());
    loop {
        let packet = match reader.next_packet() {
            Err(Fault::IoError(error)) if error.kind() == ErrorKind::UnexpectedEof => None,
            other => other.map_err(fault)?,
        };
        let Some(packet) = packet else { break };
        decoder.decode(&packet).map_err(fault)?.copy_to_vecs_planar(&mut channels);
        let differs = |other: &Vec<f64>| other.iter().zip(&channels[0]).any(|(a, b)| a != b && !b.is_nan());
        if channels.iter().any(differs) {
            return Err(format!(
                "it has {} channels that differ; save the one that you want as a file of its own",
                channels.len()
            ));
        }
        let times = (samples.len()..).map(|n| n as f64 / rate);
        samples.extend(times.zip(&channels[0]).map(|(time, &value)| [time, value]));
        if samples.len() > most {
            return Err(format!("it has more than {most} samples; shorten it"));
        }
    }
    if announced.is_some_and(|count| count > samples.len() as u64) {
        return Err(truncated());
    }
    if samples.is_empty() { Err("it has no samples; record it again".into()) } else { Ok(samples) }
}

/// The file as the library can take it, with open lengths marked in its way. It could panic at a format with no
/// sample rate or with thousands of channels, so those are refused here.
fn tidied(bytes: &[u8]) -> Result<Vec<u8>, String> {
    let number =
        |at: usize| bytes.get(at..).and_then(<[u8]>::first_chunk).map(|&word| u32::from_le_bytes(word));
    let (mut copy, mut at) = (bytes.to_vec(), b"RIFF....WAVE".len());
    while let Some(length) = number(at + 4) {
        // The chunks' own lengths say all, and programs often get their sum wrong.
        copy[4..8].fill(0xff);
        match &bytes[at..at + 4] {
            b"fmt " if number(at + 12) == Some(0) => {
                return Err("it has no sample rate; save it again".into());
            }
            b"fmt " if number(at + 8).is_some_and(|format| format >> 16 > MOST_CHANNELS) => {
                return Err(
                    "it has too many channels; save the one that you want as a file of its own".into()
                );
            }
            b"data" => {
                // An empty recording may be followed by a chunk of tags.
                let end = number(at + 12).map(|next| (at as u64 + 16 + u64::from(next)).next_multiple_of(2));
                if length == 0 && end != Some(bytes.len() as u64) || length >= UNKNOWN_LENGTH {
                    copy[at + 4..at + 8].fill(0xff);
                }
                break;
            }
            b"fmt " => {}
            // Tags do not matter, and the library loses its place after a list of odd length.
            _ => copy[at..at + 4].copy_from_slice(b"JUNK"),
        }
        at = at.saturating_add(8 + length as usize + length as usize % 2);
    }
    Ok(copy)
}

/// A file of `channels` of one length, in 32-bit floating point.
pub(in crate::bem) fn bytes(channels: &[Vec<f64>], sample_rate: u32) -> Result<Vec<u8>, Error> {
    let no_room =
        || Error::invalid("probes", "a WAV file has no room for so many channels at this rate; take fewer");
    let frames = channels.first().map_or(0, Vec::len);
    let frame_bytes = u16::try_from(4 * channels.len()).map_err(|_| no_room())?;
    let byte_rate = sample_rate.checked_mul(frame_bytes.into()).ok_or_else(no_room)?;
    // Many readers take the lengths as signed.
    let data_bytes = i32::try_from(frames as u64 * u64::from(frame_bytes)).map_err(|_| no_room())?;
    let fits = channels.iter().flatten().all(|&sample| (sample as f32).is_finite());
    require(fits, "response", "it is beyond the range of a WAV file's numbers; check the units")?;
    let format = [
        &IEEE_FLOAT.to_le_bytes()[..],
        &(frame_bytes / 4).to_le_bytes(),
        &sample_rate.to_le_bytes(),
        &byte_rate.to_le_bytes(),
        &frame_bytes.to_le_bytes(),
        &32u16.to_le_bytes(),
        &0u16.to_le_bytes(),
    ];
    let chunk = |tag: &[u8; 4], body: &[u8]| [&tag[..], &(body.len() as u32).to_le_bytes(), body].concat();
    let mut data = Vec::with_capacity(data_bytes as usize);
    for n in 0..frames {
        data.extend(channels.iter().flat_map(|channel| (channel[n] as f32).to_le_bytes()));
    }
    let head = [chunk(b"fmt ", &format.concat()), chunk(b"fact", &(frames as u32).to_le_bytes())].concat();
    let length = (b"WAVEdata".len() + 4 + head.len() + data.len()) as u32;
    Ok([&b"RIFF"[..], &length.to_le_bytes(), b"WAVE", &head, b"data", &data_bytes.to_le_bytes(), &data]
        .concat())
}
