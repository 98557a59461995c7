"""`webrtc.py server|client ORDER`: a video call in one direction with aiortc, without STUN servers.

The order is JSON, with the `seconds` and a `clip`. If `live`, the clip is encoded anew as VP8, at the rate that the
receiver's feedback allows; otherwise its H.264 is sent as it is. Each end prints its session description as a line of
JSON, and reads the other's from standard input.
"""

import asyncio
import json
import sys
from typing import Any

from aiortc import RTCConfiguration, RTCPeerConnection, RTCRtpSender, RTCSessionDescription
from aiortc.contrib.media import MediaBlackhole, MediaPlayer


async def _tell(peer: Any, description: Any) -> None:
    await peer.setLocalDescription(description)
    print(json.dumps({"sdp": peer.localDescription.sdp, "type": peer.localDescription.type}), flush=True)


async def _hear(peer: Any) -> None:
    await peer.setRemoteDescription(RTCSessionDescription(**json.loads(await asyncio.to_thread(input))))


async def call(role: str, order: dict[str, Any]) -> None:
    peer, screen = RTCPeerConnection(RTCConfiguration(iceServers=[])), MediaBlackhole()
    if role == "server":
        video = peer.addTransceiver(MediaPlayer(order["clip"], decode=order["live"]).video, "sendonly")
        wanted = ("video/VP8" if order["live"] else "video/H264", "video/rtx")
        video.setCodecPreferences([c for c in RTCRtpSender.getCapabilities("video").codecs if c.mimeType in wanted])
        await _tell(peer, await peer.createOffer())
        await _hear(peer)
    else:
        peer.on("track", screen.addTrack)
        await _hear(peer)
        await _tell(peer, await peer.createAnswer())
        await screen.start()
    await asyncio.sleep(order["seconds"] + 0.5 * (role == "client"))
    await screen.stop()
    await peer.close()


if __name__ == "__main__":
    asyncio.run(call(sys.argv[1], json.loads(sys.argv[2])))
